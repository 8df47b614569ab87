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
  const pane = map.createPane("names");
  Object.assign(pane.style, { zIndex: 450, pointerEvents: "none" });
  pane.ariaHidden = true;
  map.on("zoomstart", () => pane.replaceChildren());

  return (taken) => {
    const frame = L.bounds([0, 0], map.getSize());
    const written = new Map();
    let tried = 0;
    for (const [kind, name, ...ends] of names) {
      if (written.size >= (frame.max.x * frame.max.y) / PIXELS_PER_NAME || tried >= MOST_TRIED) break;
      const [from, to] = [ends, ends.slice(2)].map((end) => map.latLngToContainerPoint(geoplanPlace(end)));
      const middle = from.add(to).divideBy(2);
      const size = { city: 15, town: 13.5, street: 10.5, stream: 10.5 }[kind] ?? 12;
      const width = 0.62 * size * name.length;
      const cramped = ALONG_A_LINE.includes(kind) && from.distanceTo(to) < width / 2;
      if (!frame.contains(middle) || written.has(name) || cramped) continue;
      tried++;
      const turn = Math.atan((to.y - from.y) / (to.x - from.x)) || 0;
      // A chain of squares follows a slanting name more closely than one box would.
      const squares = [];
      for (let along = (size - width) / 2; along < width / 2; along += size / 2) {
        const at = middle.add([along * Math.cos(turn), along * Math.sin(turn)]);
        squares.push(L.bounds(at.subtract([0.8 * size, 0.8 * size]), at.add([0.8 * size, 0.8 * size])));
      }
      if (squares.some((box) => !frame.contains(box) || taken.some((other) => other.overlaps(box)))) continue;
      taken.push(...squares);
      const label = geoplanElement("bdi", "gp-place", name);
      const { x, y } = map.containerPointToLayerPoint(middle);
      label.dataset.kind = kind;
      label.style.cssText = `left: ${x}px; top: ${y}px; font-size: ${size}px; transform: translate(-50%, -50%) rotate(${turn}rad)`;
      written.set(name, label);
    }
    pane.replaceChildren(...written.values());
  };
}
