// Draws a point: its chips, its spectrum and where it is.

import { byId, className, element, number, say, shape } from "./words.js";

export const task = JSON.parse(byId("task").textContent);
const BANDS = ["blue", "green", "red", "nir", "swir1", "swir2"];
const ZOOMS = [31, task.chip_pixels, 11];
let zoom = 0;

export const shownPixels = () => ZOOMS[zoom];

export async function drawPoint(point) {
  const years = point.composites.map((composite) => yearRow(composite, point));
  // No key is taken before the pictures can be seen.
  const summers = Object.entries(point.summers).map(summerButton);
  const pictures = [...years, ...summers].flatMap((part) => [...part.querySelectorAll("img")]);
  await Promise.all(pictures.map((picture) => picture.decode()));
  byId("summers").replaceChildren(...summers);
  byId("years").replaceChildren(...years);
  byId("where").textContent = task.hides_ids ? point.site : say("where", { point: point.id, site: point.site });
  byId("coordinates").textContent = `${point.latitude.toFixed(6)}, ${point.longitude.toFixed(6)}`;
  const { mapped } = point;
  byId("mapped").textContent = mapped
    ? say(mapped.confidence_percent === null ? "mapped_own" : "mapped", { name: className(mapped.cover), percent: mapped.confidence_percent })
    : "";
  const series = seriesOf(point.composites);
  drawChart(series.filter(({ season, values }) => values && season !== "snow"));
  drawTable(series);
}

export function changeZoom(step) {
  zoom = (zoom + step) % ZOOMS.length;
  byId("pictures").style.setProperty("--chip", task.chip_pixels);
  byId("pictures").style.setProperty("--shown", ZOOMS[zoom]);
  byId("width").textContent = say("width", { metres: number(ZOOMS[zoom] * task.resolution_m) });
}

function yearRow(composite, { given }) {
  const chips = Object.entries(composite.chips).map(([combination, src]) => {
    const caption = say(`chip_${combination}`);
    const picture = src ? element("img", { src, alt: caption }) : say("not_observed");
    const chip = element("div", { class: "chip", title: say(`bands_${combination}`) }, picture);
    return element("figure", {}, chip, element("figcaption", {}, caption));
  });
  const title = given[composite.year] ? `${composite.year}: ${className(given[composite.year])}` : `${composite.year}`;
  return element(
    "div",
    { class: "year", "data-year": composite.year },
    element("h3", {}, title),
    element("div", { class: "chips" }, ...chips),
  );
}

function summerButton([year, src]) {
  const chip = element("div", { class: "chip" }, src ? element("img", { src, alt: "" }) : say("not_observed"));
  const caption = element("span", {}, element("kbd", {}), ` ${year}`);
  return element("button", { "data-year": year }, chip, caption, element("small", {}));
}

function seriesOf(composites) {
  return composites.flatMap((composite) =>
    Object.entries(composite.spectra).map(([season, values]) => ({
      name: `${say(season)} ${composite.year}`,
      style: `${season} ${composite === composites.at(-1) ? "later" : "earlier"}`,
      season,
      values,
    })),
  );
}

// Snow would flatten the other lines, so it is in the table alone.
function drawChart(series) {
  const highest = Math.max(0.5, ...series.flatMap(({ values }) => Object.values(values)));
  const step = highest > 0.7 ? 0.3 : 0.1;
  const steps = Math.ceil(highest / step - 1e-9);
  const x = (index) => 64 + 84 * index;
  const y = (value) => 146 - (136 * Math.max(value, 0)) / (steps * step);
  const rules = Array.from({ length: steps + 1 }, (_, index) => index * step).flatMap((value) => [
    shape("line", { x1: 34, x2: 516, y1: y(value), y2: y(value) }),
    shape("text", { x: 28, y: y(value) + 4, "text-anchor": "end" }, number(value, 1)),
  ]);
  const names = BANDS.map((band, index) =>
    shape("text", { x: x(index), y: 164, "text-anchor": "middle" }, say(band)),
  );
  const lines = series.map(({ style, values }) => {
    const points = BANDS.map((band, index) => [x(index), y(values[band])]);
    const dots = points.map(([cx, cy]) => shape("circle", { cx, cy, r: 3 }));
    return shape("g", { class: style }, shape("polyline", { points: points.join(" ") }), ...dots);
  });
  byId("chart").replaceChildren(...rules, ...names, ...lines);
}

function drawTable(series) {
  const headings = [say("spectrum"), ...BANDS.map((band) => say(band)), "NDVI"];
  const rows = series.map(({ name, style, season, values }) => {
    const heading = element("th", { scope: "row", class: season === "snow" ? "" : style }, name);
    if (!values) return element("tr", {}, heading, element("td", { colspan: 7 }, say("not_observed")));
    const { nir, red } = values;
    const ndvi = nir > 0 && red > 0 ? number((nir - red) / (nir + red), 2) : "–";
    const cells = [...BANDS.map((band) => (band in values ? number(values[band], 3) : "–")), ndvi];
    return element("tr", {}, heading, ...cells.map((cell) => element("td", {}, cell)));
  });
  const head = element("tr", {}, ...headings.map((name) => element("th", { scope: "col" }, name)));
  byId("values").replaceChildren(head, ...rows);
}
