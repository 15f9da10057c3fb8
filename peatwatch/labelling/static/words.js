// The page's settings and wording, and elements that take users' text as text.

export const settings = JSON.parse(document.getElementById("settings").textContent);
export const byId = (id) => document.getElementById(id);

export function say(key, parameters = {}) {
  const wording = Object.hasOwn(settings.words, key) ? settings.words[key] : key;
  return wording.replace(/\{(\w+)\}/g, (_, name) => parameters[name]);
}

// A class that the page has no word for goes by its own name.
export function className(name) {
  return settings.words[`class_${name}`] ?? name;
}

export function number(value, decimals = 0) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString(document.documentElement.lang, digits);
}

function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function element(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes, ...children) {
  return filled(document.createElementNS(byId("chart").namespaceURI, tag), attributes, children);
}
