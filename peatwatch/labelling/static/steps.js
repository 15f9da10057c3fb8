// Starts a step, follows its work, and then shows the next step.

import { act, call, goTo } from "./calls.js";
import { byId, settings } from "./words.js";

const POLL_MS = 250;

async function start(step) {
  const chosen = document.querySelector("[name=precision]:checked")?.value;
  const language = document.documentElement.lang;
  await call("start", { body: { step, precision_percent: Number(chosen) || null, language, seen: settings.seen } });
  await goTo();
}

async function follow() {
  for (;;) {
    const { is_running, done, total } = await call("job");
    if (!is_running) return goTo();
    if (total > 1) Object.assign(byId("job"), { max: total, value: done });
    else byId("job").removeAttribute("value");
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

for (const button of document.querySelectorAll("[data-start]")) {
  button.addEventListener("click", () => act(() => start(button.dataset.start)));
}
byId("discard")?.addEventListener("click", () => act(() => call("discard", { body: { seen: settings.seen } }).then(() => goTo())));
document.querySelector(".offers")?.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && !event.repeat) act(() => start("sample"));
});
act(() => byId("job") && follow());
