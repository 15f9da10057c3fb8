const all = (selector, root = document) => Array.from(root.querySelectorAll(selector));
const byId = (id) => document.getElementById(id);
const element = (name, properties) => Object.assign(document.createElement(name), properties);

// The table of sites. A browser lays out only the first rows of a long one.
const table = byId("site-table");
const plain = (text) =>
  text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "")
    .replace(/[ßæœøłđðı]/g, (letter) => ({ ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", ı: "i" })[letter] ?? "d");
const rows = Array.from(table.tBodies[0].rows);
const words = new Map(rows.map((row) => [row, plain(all("th, .word", row).map((c) => c.textContent).join(" "))]));
let mostRows = 100;
function showRows() {
  const wanted = plain(byId("find")?.value ?? "").split(/\s+/);
  const found = rows.filter((row) => wanted.every((word) => words.get(row).includes(word)));
  table.tBodies[0].replaceChildren(...found.slice(0, mostRows));
  if (!byId("find")) return;
  byId("no-match").hidden = found.length > 0;
  byId("more").hidden = found.length <= mostRows;
  table.tFoot.hidden = table.tBodies[0].rows.length < rows.length; // its total is that of all rows
}
function showEveryRow() {
  mostRows = Infinity;
  showRows();
}
byId("find")?.addEventListener("input", showRows);
byId("more")?.addEventListener("click", showEveryRow);
addEventListener("beforeprint", showEveryRow);
showRows();

// A site without a figure stays last in either direction.
const names = new Intl.Collator(document.documentElement.lang, { numeric: true });
function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of all("[aria-sort]", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  rows.sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === undefined) return sign * names.compare(a.textContent, b.textContent);
    return x === "" || y === "" ? (x === "") - (y === "") : sign * (x - y);
  });
  showRows();
}
for (const button of all("thead button", table)) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}

function addControls(root) {
  for (const layers of all(".layers:not(.slider)", root).filter((each) => each.children[1])) {
    const slider = element("input", { type: "range", ariaLabel: byId("each_site").dataset.slider });
    slider.addEventListener("input", () => layers.style.setProperty("--split", `${slider.value}%`));
    layers.append(slider, element("i", { className: "handle" }));
    layers.classList.add("slider");
  }
  for (const figure of all("figure", root)) {
    const buttons = ["SVG", "PNG"].map((format) => {
      const title = `${document.body.dataset.save} ${format}`;
      return element("button", { textContent: format, title, onclick: () => save(figure, format) });
    });
    figure.appendChild(element("div", { className: "save" })).append(...buttons);
  }
}
addControls(document);

// In a long list, a site's section is only text until the reader picks it.
function unfold(site) {
  if (!site?.matches(".site")) return;
  const folded = site.querySelector("noscript");
  if (folded) {
    folded.outerHTML = folded.textContent;
    addControls(site);
  }
  site.open = true;
}
for (const button of all("[data-open]")) {
  button.addEventListener("click", () => {
    for (const site of all(".site")) button.dataset.open ? unfold(site) : (site.open = false);
  });
}
document.addEventListener("toggle", ({ target }) => target.open && unfold(target), true);
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[href^='#']");
  if (link) unfold(byId(link.getAttribute("href").slice(1)));
});
addEventListener("hashchange", () => unfold(byId(location.hash.slice(1))));
unfold(byId(location.hash.slice(1)));
