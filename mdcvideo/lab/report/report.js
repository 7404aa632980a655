// A click in a legend picks out that series, everywhere on the page.
const picked = new Set();
document.addEventListener("click", (event) => {
  const series = event.target.closest("button[data-series]")?.dataset.series;
  if (series === undefined) return;
  if (!picked.delete(series)) picked.add(series);
  for (const element of document.querySelectorAll("[data-series]")) {
    const chosen = picked.has(element.dataset.series);
    element.classList.toggle("faded", picked.size > 0 && !chosen);
    if (element.matches("button")) element.setAttribute("aria-pressed", chosen);
  }
});
