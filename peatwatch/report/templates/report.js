"use strict";
const all = (selector, root = document) => Array.from(root.querySelectorAll(selector));

// The sliders of one site move together.
document.addEventListener("input", ({ target }) => {
  if (target.type !== "range") return;
  const site = target.closest(".site");
  site.style.setProperty("--split", `${target.value}%`);
  for (const slider of all("[type=range]", site)) slider.value = target.value;
});

// A site without a figure stays last in either direction.
const names = new Intl.Collator(document.documentElement.lang, { numeric: true });
function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of all("[aria-sort]", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === undefined) return sign * names.compare(a.textContent, b.textContent);
    return x === "" || y === "" ? (x === "") - (y === "") : sign * (x - y);
  };
  table.tBodies[0].append(...Array.from(table.tBodies[0].rows).sort(compare));
}
for (const heading of all(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

document.getElementById("find")?.addEventListener("input", ({ target }) => {
  const wanted = target.value.trim().toLowerCase();
  for (const row of all("#site-table tbody tr")) {
    row.hidden = !row.cells[1].textContent.toLowerCase().includes(wanted);
  }
});

// In a long list, only the sites that the reader has picked take room.
for (const button of all("[data-open]")) {
  button.closest("section").classList.add("long-list");
  button.addEventListener("click", () => {
    for (const site of all(".site")) site.open = Boolean(button.dataset.open);
  });
}

function unfold(hash) {
  const site = document.getElementById(hash.slice(1));
  if (site?.matches(".site")) site.open = true;
}
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a");
  if (link) unfold(link.getAttribute("href"));
});
addEventListener("hashchange", () => unfold(location.hash));
unfold(location.hash);
