// The user's high-resolution imagery of the point. Loading it never holds up a label.

import { call } from "./calls.js";
import { shownPixels, task } from "./point.js";
import { byId, element, say } from "./words.js";

const RETRY_MS = 300;
let point = null;
let choice = 0;
let request = null;

export function showBasemap(shown) {
  if (shown !== point) [point, choice] = [shown, 0];
  if (task.basemaps.length) load();
}

export function nextBasemap() {
  if (!point || !task.basemaps.length) return;
  choice += 1;
  load();
}

// The asked year first, then imagery of no known year, then the nearest years.
function options() {
  const distance = ({ year }) => (year === null ? 0.5 : Math.abs(year - point.asked_year));
  return task.basemaps
    .flatMap(({ name, year, is_yearly }, basemap) =>
      (is_yearly ? point.composites.map(({ year }) => year) : [year]).map((year) => ({ name, year, basemap })),
    )
    .sort((one, other) => distance(one) - distance(other));
}

// The server waits for only a few pictures at once, and tells the page to ask again.
async function whenFree(query) {
  for (;;) {
    const result = await call("imagery", query);
    if (!result.is_busy) return result;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function load() {
  request?.abort();
  const { signal } = (request = new AbortController());
  const all = options();
  const { name, year, basemap } = all[choice % all.length];
  const [chip, caption] = byId("basemap").querySelectorAll(".chip, figcaption > span");
  const kind = year === null ? "undated" : year === point.asked_year ? "same_year" : "other_year";
  caption.textContent = say(`imagery_${kind}`, { name, year });
  caption.className = kind;
  byId("next-basemap").hidden = all.length < 2;
  chip.replaceChildren(say("loading"));
  const query = { id: point.id, basemap, year: year ?? point.asked_year, pixels: shownPixels(), signal };
  const content = await whenFree(query).then(
    ({ picture }) => (picture ? element("img", { src: picture, alt: name }) : say("no_imagery")),
    (error) => error.message,
  );
  if (!signal.aborted) chip.replaceChildren(content);
}
