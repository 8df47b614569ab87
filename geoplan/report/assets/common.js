/* Strings become text nodes, never markup: this is the only way in which names reach the page. */
function geoplanElement(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function geoplanPlace([x, y]) {
  return L.Projection.SphericalMercator.unproject(L.point(x, y));
}

function geoplanBytes(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes.buffer;
}

/* These undo `packed`, `runs` and `_steps` of map_data.py. */
function geoplanUnpack([least, size, base64]) {
  const values = new Int32Array(new { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array }[size](geoplanBytes(base64)));
  for (let at = 0; at < values.length; at++) values[at] += least;
  return values;
}

function geoplanRuns([values, counts]) {
  const starts = geoplanStarts(counts);
  const all = new Int32Array(starts.at(-1));
  geoplanUnpack(values).forEach((value, run) => all.fill(value, starts[run], starts[run + 1]));
  return all;
}

function geoplanPath(steps) {
  const path = [];
  for (let at = 0, x = 0, y = 0; at < steps.length; at += 2) path.push([(x += steps[at]), (y += steps[at + 1])]);
  return path;
}

/* Where each of several lists starts when they are laid end to end, and where the last ends. */
function geoplanStarts(packedCounts) {
  const counts = geoplanUnpack(packedCounts);
  const starts = new Int32Array(counts.length + 1);
  for (let at = 0; at < counts.length; at++) starts[at + 1] = starts[at] + counts[at];
  return starts;
}
