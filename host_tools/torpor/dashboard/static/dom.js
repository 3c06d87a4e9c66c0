// Builds elements. Text only ever becomes a text node, so a node's name cannot become markup.

const SVG_TAGS = new Set(["svg", "path", "rect"]);

const present = (value) => value !== null && value !== undefined && value !== false;

/** `h("td.number", {title}, "text", child)`; the attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...children.flat(Infinity).filter(present));
  return element;
}

/** Changes only what differs, so that focus, selection and clicks outlast a refresh. */
export function patch(parent, ...children) {
  patchChildren(parent, h("div", children));
}

function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((child, index) => {
    const existing = old.childNodes[index];
    if (!existing) old.append(child);
    else if (existing.nodeName !== child.nodeName) existing.replaceWith(child);
    else if (child.nodeType !== Node.TEXT_NODE) patchElement(existing, child);
    else if (existing.data !== child.data) existing.data = child.data;
  });
}

function patchElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old.follow) return old.follow(fresh);
  // Once typed in, an input no longer follows its attribute.
  if (old.nodeName === "INPUT" && old !== document.activeElement) old.value = fresh.value;
  patchChildren(old, fresh);
}

/** Buttons of which one is pressed. `choices` are pairs of value and label. */
export function segments(key, choices, chosen) {
  return choices.map(([value, label]) =>
    h("button", { [`data-${key}`]: value, "aria-pressed": String(value === chosen) }, label),
  );
}

export function more(key, hidden, expanded) {
  const label = expanded ? "Show fewer" : `Show ${hidden.toLocaleString("en-US")} more`;
  return hidden > 0 && h("button.link", { "data-expand": key }, label);
}

export function downloadButton(name, label, { downloading }) {
  const about = {
    "data-download": name,
    disabled: downloading && "",
    title: "Every reading in this span, as CSV",
  };
  return h("button.plain.download", about, downloading === name ? "Downloading…" : label);
}

export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.map(([term, value]) => h("div", h("dt", term), h("dd", value))),
  );
}
