// Calls to the server, one action at a time, and what every page has: a warning and Finish.

import { byId, say, settings } from "./words.js";

let isBusy = false;
let isClosed = false;

export async function call(name, { body, signal, ...query } = {}) {
  const headers = { "X-Peatwatch-Token": settings.token, "Content-Type": "application/json" };
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const address = `/api/${name}?${new URLSearchParams({ step: settings.step, ...query })}`;
  const response = await fetch(address, { headers, signal, ...options }).catch(() => null);
  if (!response) throw new Error(say("stopped"));
  if (response.status === 403) throw new Error(say("reload"));
  if (response.status === 409) throw Object.assign(new Error(say("stale")), { status: 409 });
  const result = await response.json();
  if (!response.ok) throw Object.assign(new Error(result.error), { status: response.status });
  return result;
}

// A key pressed during an action is dropped: it was not meant for the next point.
export async function act(action, afterwards = () => {}) {
  if (isBusy || isClosed) return;
  isBusy = true;
  document.body.setAttribute("aria-busy", "true");
  try {
    await action();
  } catch (error) {
    warn(error.message);
  } finally {
    isBusy = false;
    afterwards();
    document.body.setAttribute("aria-busy", "false");
  }
}

export function warn(message) {
  Object.assign(byId("problem"), { textContent: message, hidden: !message });
}

// Without a step, the server chooses the one at which the run stands. The page stays busy.
export function goTo(step = "") {
  location.assign(`/?${new URLSearchParams({ step, language: document.documentElement.lang })}`);
  return new Promise(() => {});
}

byId("finish").addEventListener("click", async () => {
  try {
    await call("finish", { body: {} });
  } catch (error) {
    return warn(error.message);
  }
  isClosed = true;
  for (const part of document.body.children) part.hidden = part.id !== "closed";
});

// A held Enter would press one button many times, or the next page's too.
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault(), true);

// A clicked button must not keep the focus: Space, meant to scroll, would press it again.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());

// The browser's Back would bring back a page that is still busy, and out of date.
addEventListener("pageshow", (event) => event.persisted && location.reload());
