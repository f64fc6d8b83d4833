// Replaces the page's content in place, which keeps the scroll position, and says so loudly when it cannot.
const lost = document.getElementById("lost");
let answered = new Date();
let pressed = false;
addEventListener("pointerdown", () => (pressed = true));
for (const end of ["pointerup", "pointercancel", "blur"]) addEventListener(end, () => (pressed = false));

async function refresh() {
  try {
    const response = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(8000) });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const shown of document.querySelectorAll("details")) {
      page.getElementById(shown.id)?.toggleAttribute("open", shown.open);
    }
    const offsets = [...document.querySelectorAll(".scroll")].map((table) => table.scrollLeft);
    if (!pressed) document.querySelector("main").replaceWith(page.querySelector("main"));
    document.querySelectorAll(".scroll").forEach((table, index) => (table.scrollLeft = offsets[index] ?? 0));
    document.title = page.title;
    answered = new Date();
    lost.hidden = true;
  } catch {
    lost.textContent = `fxmon has not answered since ${answered.toLocaleTimeString()}. What you see is out of date.`;
    lost.hidden = false;
    document.title = "NO ANSWER · fxmon";
  }
  setTimeout(refresh, Number(document.body.dataset.period));
}
setTimeout(refresh, Number(document.body.dataset.period));
