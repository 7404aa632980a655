// Fetches the picture and the link's state, and shows them. Whatever the server sends is set as text.

import { showControls } from "./controls.js";
import { drawPlots, lossPercent, roundTrip } from "./plots.js";

const STATE_MS = 250, RETRY_MS = 1000, PATIENCE_MS = 10000, STALL_MS = 2000;
const byId = id => document.getElementById(id);
const sleep = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));
const figure = (value, unit, digits = 0) => (value ?? null) === null ? "–" : value.toFixed(digits) + unit;
let frames = 0, lastFrameAt = 0, plotted = null;

async function get(url) {
  const reply = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply;
}

// Only if it differs, so that a selection survives and a screen reader does not repeat it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showHealth(level, text, overlay = "") {
  byId("health").dataset.level = level;
  setText(byId("health"), text);
  setText(byId("overlay"), overlay);
  byId("overlay").hidden = !overlay;
}

function judge(state, paths) {
  if (state.frames !== frames) [frames, lastFrameAt] = [state.frames, performance.now()];
  const dark = Object.keys(paths).filter(letter => paths[letter].dark);
  const stalled = performance.now() - lastFrameAt;
  if (!frames) showHealth("", "Waiting", "Waiting for a stream");
  else if (stalled > STALL_MS) showHealth("bad", "No picture", `No new picture for ${Math.floor(stalled / 1000)} s`);
  else if (dark.length) showHealth("warn", `${dark.join(", ")} ${dark.length > 1 ? "are" : "is"} dark`);
  else showHealth("good", "Live");
}

function newCard(letter) {
  const card = byId("path-template").content.firstElementChild.cloneNode(true);
  card.dataset.series = letter;
  card.querySelector(".name").textContent = `Path ${letter}`;
  return card;
}

function showPaths(paths, controls) {
  const letters = Object.keys({ ...paths, ...controls }).sort(), cards = byId("paths").children;
  if (letters.join() !== [...cards].map(card => card.dataset.series).join()) {
    byId("paths").replaceChildren(...letters.map(newCard));
  }
  letters.forEach((letter, n) => {
    const card = cards[n], path = paths[letter];
    card.classList.toggle("dark", Boolean(path?.dark));
    setText(card.querySelector(".state"), !path ? "" : path.dark ? "dark" : "up");
    setText(card.querySelector(".rate"), figure(path?.kbps, " kbit/s"));
    setText(card.querySelector(".loss"), figure(path && lossPercent(path), "%", 1));
    setText(card.querySelector(".trip"), figure(path && roundTrip(path), " ms"));
    if (controls) showControls(card, letter, controls[letter]);
  });
}

function showState(state) {
  const status = state.history.at(-1), paths = status?.paths ?? {}, video = state.format;
  const rates = Object.values(paths).map(path => path.kbps);
  document.title = `mdc: ${state.title}`;
  setText(byId("title"), state.title);
  setText(byId("total"), figure(rates.length ? rates.reduce((sum, rate) => sum + rate) : null, " kbit/s"));
  setText(byId("delay"), figure(status?.delay_ms, " ms"));
  setText(byId("frames"), String(state.frames));
  setText(byId("format"), video ? `${video.width} × ${video.height}, ${+video.fps.toFixed(2)} fps` : "–");
  if (byId("notes").textContent !== state.notes.join("")) {
    const items = state.notes.map(textContent => Object.assign(document.createElement("li"), { textContent }));
    byId("notes").replaceChildren(...items);
  }
  judge(state, paths);
  showPaths(paths, state.controls);
  if (!plotted || plotted.at(-1)?.seconds !== status?.seconds) drawPlots(plotted = state.history);
}

async function followState() {
  for (;;) {
    const state = await get("state").then(reply => reply.json()).catch(() => null);
    if (state) showState(state);
    else showHealth("bad", "Disconnected", "The receiver does not answer");
    await sleep(state ? STATE_MS : RETRY_MS);
  }
}

// The next picture is asked for only once the last is drawn, so a slow browser skips frames and never lags.
async function followPicture() {
  const canvas = byId("picture");
  for (let number = 0; ;) {
    try {
      const reply = await get(`picture?after=${number}`);
      if (reply.status === 204) continue;
      const bitmap = await createImageBitmap(await reply.blob());
      const { width, height } = bitmap;
      if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
      canvas.getContext("2d").drawImage(bitmap, 0, 0);
      bitmap.close();
      canvas.hidden = false;
      number = canvas.dataset.frame = reply.headers.get("Frame-Number");
      // A hidden tab gets no animation frames, and so costs the receiver no pictures.
      await new Promise(requestAnimationFrame);
    } catch {
      // The receiver may have been restarted, and then numbers its pictures afresh.
      number = 0;
      await sleep(RETRY_MS);
    }
  }
}

byId("screen").addEventListener("dblclick", () =>
  document.fullscreenElement ? document.exitFullscreen() : byId("screen").requestFullscreen?.());
new ResizeObserver(() => plotted && drawPlots(plotted)).observe(byId("plots"));
followState();
followPicture();
