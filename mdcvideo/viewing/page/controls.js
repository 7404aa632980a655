// The controls of a simulated path, which `mdc demo --live` offers.

// From a slider's position to its setting, the other way, and the position's label.
const SLIDERS = {
  loss: { setting: position => position / 100, position: loss => 100 * loss, label: position => `${position}%` },
  kbps: { setting: position => position, position: kbps => kbps, label: position => `${position} kbit/s` },
};
// For this long after a change, a state that was fetched earlier must not move the controls back.
const SETTLE_MS = 1000;
let changedAt = -Infinity;
let requests = Promise.resolve();

// One at a time, so that the last position of a slider is the one that holds.
function send(letter, changes) {
  changedAt = performance.now();
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(changes) };
  // If it fails, the next state puts the controls back.
  requests = requests.then(() => fetch(`paths/${letter}`, request)).catch(() => {});
}

function showSlider(slider) {
  slider.nextElementSibling.textContent = SLIDERS[slider.name].label(slider.value);
}

function showCut(button, letter, cut) {
  button.classList.toggle("cut", cut);
  button.textContent = `${cut ? "Restore" : "Cut"} path ${letter}`;
}

function addControls(card, letter, settings) {
  card.append(document.getElementById("controls-template").content.cloneNode(true));
  const capacity = card.querySelector("[name=kbps]");
  capacity.max = Math.max(capacity.max, settings.kbps);
  for (const slider of card.querySelectorAll("input")) {
    slider.addEventListener("input", () => {
      showSlider(slider);
      send(letter, { [slider.name]: SLIDERS[slider.name].setting(slider.valueAsNumber) });
    });
  }
  const button = card.querySelector("button");
  button.addEventListener("click", () => {
    const cut = !button.classList.contains("cut");
    showCut(button, letter, cut);
    send(letter, { cut });
  });
}

export function showControls(card, letter, settings) {
  if (!card.querySelector(".controls")) addControls(card, letter, settings);
  else if (performance.now() - changedAt < SETTLE_MS) return;
  for (const slider of card.querySelectorAll("input")) {
    slider.value = SLIDERS[slider.name].position(settings[slider.name]);
    showSlider(slider);
  }
  showCut(card.querySelector("button"), letter, settings.cut);
}
