// A figure is saved as it is laid out, with its caption and legend, in an SVG that stands alone.
const STYLES = (
  "fill fill-opacity fill-rule stroke stroke-width stroke-dasharray stroke-linecap stroke-linejoin " +
  "vector-effect paint-order font-size font-weight text-anchor"
).split(" ");

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// Editors know no style sheet of ours, and few know a colour with a fourth number.
function standalone(node) {
  if (node.nodeType === Node.TEXT_NODE) return node.cloneNode();
  if (node.matches("use")) return standalone(byId(node.getAttribute("href").slice(1)));
  const style = getComputedStyle(node);
  const copy = node.matches("a") ? shape("g", {}) : node.cloneNode();
  for (const name of STYLES) copy.setAttribute(name, style.getPropertyValue(name));
  for (const name of ["fill", "stroke"]) {
    const [, colour, alpha] = copy.getAttribute(name).match(/^rgba\((.*), (.*)\)/) ?? [];
    if (!colour) continue;
    copy.setAttribute(name, `rgb(${colour})`);
    copy.setAttribute(`${name}-opacity`, alpha);
  }
  copy.removeAttribute("id");
  copy.append(...Array.from(node.childNodes, standalone));
  return copy;
}

function* linesOf(text) {
  const range = new Range();
  let line;
  for (const word of text.data.matchAll(/[^\s-]+-?|-/g)) {
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    const box = range.getClientRects()[0];
    if (line && box?.y !== line.box.y) yield line;
    if (box?.y !== line?.box.y) line = box && { box, start: word.index };
    if (line) line.words = text.data.slice(line.start, range.endOffset);
  }
  if (line) yield line;
}

function* shapesOf(node) {
  if (node.nodeType === Node.TEXT_NODE) {
    const style = getComputedStyle(node.parentNode);
    const font = { fill: style.color, "font-size": style.fontSize, "font-weight": style.fontWeight };
    for (const { box, words } of linesOf(node)) {
      yield shape("text", { x: box.x, y: box.y + 0.8 * box.height, ...font }, words);
    }
    return;
  }
  const style = getComputedStyle(node);
  if (style.display === "none") return;
  const { x, y, width, height } = node.getBoundingClientRect();
  if (node.matches("svg")) {
    const copy = standalone(node);
    for (const pair of Object.entries({ x, y, width, height, overflow: style.overflow })) copy.setAttribute(...pair);
    return yield copy;
  }
  if (node.matches("img")) {
    const look = { preserveAspectRatio: "none", "image-rendering": "optimizeSpeed", style: "image-rendering:pixelated" };
    const image = shape("image", { x, y, width, height, ...look });
    image.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", node.src);
    return yield image;
  }
  if (style.backgroundColor.startsWith("rgb(")) {
    const inset = node.matches(".picture") ? 1 : 0;
    yield shape("rect", { x: x + inset, y: y + inset, width: width - 2 * inset, height: height - 2 * inset, fill: style.backgroundColor });
  }
  for (const side of ["Top", "Bottom"]) {
    const thickness = parseFloat(style[`border${side}Width`]);
    const top = side === "Top" ? y : y + height - thickness;
    if (thickness) yield shape("rect", { x, y: top, width, height: thickness, fill: style[`border${side}Color`] });
  }
  for (const child of node.childNodes) yield* shapesOf(child);
}

async function save(figure, format) {
  const subject = (figure.closest(".site")?.querySelector("h3") ?? document.querySelector("h1")).textContent;
  const source = element("p", { className: "note", textContent: `${subject} · ${document.body.dataset.source}` });
  figure.classList.add("saving");
  figure.append(source);
  const box = figure.getBoundingClientRect();
  const [x, y] = [box.x - 16, box.y - 16];
  const [width, height] = [figure.scrollWidth + 32, Math.ceil(box.height) + 32];
  const page = { width, height, viewBox: `${x} ${y} ${width} ${height}`, "font-family": getComputedStyle(figure).fontFamily };
  const svg = shape("svg", page, shape("rect", { x, y, width, height, fill: "#fff" }), ...shapesOf(figure));
  source.remove();
  figure.classList.remove("saving");

  const markup = new XMLSerializer().serializeToString(svg);
  let file = new Blob([markup], { type: "image/svg+xml" });
  if (format === "PNG") {
    const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(markup)}` });
    await image.decode();
    const canvas = element("canvas", { width: 3 * width, height: 3 * height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    file = await new Promise((done) => canvas.toBlob(done));
  }
  const name = `${subject} ${figure.querySelector("figcaption").firstChild.data}`;
  const download = `${name.replace(/[^\p{L}\p{N}]+/gu, " ").trim().slice(0, 90)}.${format.toLowerCase()}`;
  element("a", { href: URL.createObjectURL(file), download }).click();
}
