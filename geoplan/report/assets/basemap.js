/* Water, on the streets' canvas: over the tint of the land, and under the bridges. */
function geoplanWater(water, { corner, step }) {
  const shapes = water.map(({ paths }) => {
    const shape = new Path2D();
    for (const path of paths.map(geoplanPath)) {
      path.forEach(([x, y], at) => shape[at ? "lineTo" : "moveTo"]((x - corner[0]) / step, (y - corner[1]) / step));
    }
    return shape;
  });
  return (context, { origin, scale }) => {
    context.save();
    context.transform(scale, 0, 0, -scale, origin.x, origin.y);
    water.forEach(({ colour, width, fill }, at) => {
      Object.assign(context, { fillStyle: colour, strokeStyle: colour, lineWidth: width / scale });
      fill ? context.fill(shapes[at]) : context.stroke(shapes[at]);
    });
    context.restore();
  };
}

/* Returns a function that writes the most important names that fit, clear of the boxes that are `taken`. */
function geoplanPlaceNames(map, names) {
  const PIXELS_PER_NAME = 16000;
  const MOST_TRIED = 400;
  const ALONG_A_LINE = ["street", "stream", "lake"];
  // Small places wait for a closer look, unless the map would have hardly a name.
  const [SMALL, CLOSE_METRES_PER_PIXEL, FEW] = [["quarter", "neighbourhood", "hamlet"], 25, 8];
  // In lines of text. A depot often stands on the middle of its town, whose name then goes above, below or beside it.
  const SHIFTS = [0, -1, 1, -2, 2, -3, 3];
  const pane = map.createPane("names");
  Object.assign(pane.style, { zIndex: 450, pointerEvents: "none" });
  pane.ariaHidden = true;
  map.on("zoomstart", () => pane.replaceChildren());

  return (taken) => {
    const frame = L.bounds([0, 0], map.getSize());
    const written = new Map();
    const metresPerPixel = map.distance(map.containerPointToLatLng([0, 0]), map.containerPointToLatLng([1, 0]));
    const isFree = (box) => frame.contains(box) && !taken.some((other) => other.overlaps(box));
    let tried = 0;
    for (const [kind, name, ...ends] of names) {
      if (written.size >= (frame.max.x * frame.max.y) / PIXELS_PER_NAME || tried >= MOST_TRIED) break;
      if (SMALL.includes(kind) && metresPerPixel > CLOSE_METRES_PER_PIXEL && written.size >= FEW) continue;
      const [from, to] = [ends, ends.slice(2)].map((end) => map.latLngToContainerPoint(geoplanPlace(end)));
      const centre = from.add(to).divideBy(2);
      const size = { city: 15, town: 13.5, street: 10.5, stream: 11 }[kind] ?? 12;
      // Chinese, Japanese and Korean characters are as wide as they are high.
      const width = size * (0.62 * name.length + 0.4 * (name.match(/[\u2e80-\ud7ff]/g)?.length ?? 0));
      const cramped = ALONG_A_LINE.includes(kind) && from.distanceTo(to) < width / 2;
      if (!frame.contains(centre) || written.has(name) || cramped) continue;
      tried++;
      const turn = Math.atan((to.y - from.y) / (to.x - from.x)) || 0;
      // A chain of squares follows a slanting name more closely than one box would.
      const squares = (at) => Array.from({ length: Math.ceil((2 * width) / size) - 1 }, (_, step) => {
        const along = (size * (step + 1) - width) / 2;
        const point = at.add([along * Math.cos(turn), along * Math.sin(turn)]);
        return L.bounds(point.subtract([0.8 * size, 0.8 * size]), point.add([0.8 * size, 0.8 * size]));
      });
      const shifts = SHIFTS.slice(0, ALONG_A_LINE.includes(kind) ? 1 : size > 12 ? 7 : 3).map((lines) => [0, lines * size]);
      if (size > 12) shifts.push(...[1, -1].flatMap((side) => shifts.slice(0, 5).map(([, y]) => [side * (width / 2 + 1.4 * size), y])));
      const middle = shifts.map((shift) => centre.add(shift)).find((at) => squares(at).every(isFree));
      if (!middle) continue;
      taken.push(...squares(middle));
      const label = geoplanElement("bdi", "gp-place", name);
      const { x, y } = map.containerPointToLayerPoint(middle);
      label.dataset.kind = kind;
      label.style.cssText = `left: ${x}px; top: ${y}px; font-size: ${size}px; transform: translate(-50%, -50%) rotate(${turn}rad)`;
      written.set(name, label);
    }
    pane.replaceChildren(...written.values());
  };
}
