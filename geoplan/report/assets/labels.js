/* Put each name where it hides the fewest streets: beside its marker, or further out on a leader line.
   `taken` are the boxes to keep clear. labelling.py does the same for Matplotlib. */
function geoplanLabels(map, streets, marks, radius, taken) {
  const CELL = 6;
  const LEADS = [0, 22, 45, 70, 100, 135];
  const TURNS = [0, 180, 30, -30, 150, -150, 90, -90, 60, -60, 120, -120];
  const frame = L.bounds([4, 4], map.getSize().subtract([4, 4]));
  const inked = inkedCells();

  function inkedCells() {
    const { points, corner, step } = streets;
    const pixel = (steps) => map.project(geoplanPlace([corner[0] + steps * step, corner[1]]));
    const origin = map.latLngToContainerPoint(geoplanPlace(corner));
    const scale = (pixel(1e4).x - pixel(0).x) / 1e4;
    const cells = new Set();
    const stride = 2 * Math.ceil(points.length / 300000);
    for (let at = 0; at < points.length; at += stride) {
      const [x, y] = [origin.x + points[at] * scale, origin.y - points[at + 1] * scale];
      if (x > 0 && y > 0 && x < frame.max.x && y < frame.max.y) cells.add(key(x, y));
    }
    return cells;
  }

  function key(x, y) {
    return Math.floor(x / CELL) * 4096 + Math.floor(y / CELL);
  }

  function shareHidden({ min, max }) {
    let [hidden, all] = [0, 0];
    for (let x = min.x; x < max.x; x += CELL) {
      for (let y = min.y; y < max.y; y += CELL, all++) hidden += inked.has(key(x, y));
    }
    return hidden / all;
  }

  function spot({ at, size }, lead, turn) {
    const way = L.point(Math.cos((turn * Math.PI) / 180), Math.sin((turn * Math.PI) / 180));
    const along = (distance) => at.add(way.multiplyBy(distance));
    // The label's near side meets the end of the leader.
    const side = Math.abs(way.x) > 0.1 ? L.point(Math.sign(way.x), lead ? 0 : way.y) : L.point(0, way.y);
    const half = size.divideBy(2);
    const middle = along(radius + 3 + lead).add(half.scaleBy(side));
    const line = [];
    for (let gone = 5; gone < lead; gone += 5) line.push(along(radius + 3 + gone));
    return { lead, turn, line, box: L.bounds(middle.subtract(half), middle.add(half)) };
  }

  const isFree = ({ box, line }) =>
    frame.contains(box) && !taken.some((other) => other.overlaps(box) || line.some((at) => other.contains(at)));

  for (const mark of marks) {
    const spots = LEADS.flatMap((lead) => TURNS.map((turn) => spot(mark, lead, turn)));
    const fault = ({ box, lead, turn }) => Math.sqrt(shareHidden(box)) + (lead && 0.1 + lead / 400) + TURNS.indexOf(turn) / 150;
    const best = spots.map((each) => [fault(each), each]).sort(([one], [other]) => one - other).find(([, each]) => isFree(each))?.[1];
    if (!best) continue;
    taken.push(best.box, ...best.line.map((at) => L.bounds(at.subtract([3, 3]), at.add([3, 3]))));
    const { x, y } = best.box.min.subtract(mark.at).round();
    mark.body.classList.add("gp-named");
    mark.label.style.textAlign = Math.abs(best.turn) > 90 ? "right" : Math.abs(best.turn) < 90 ? "left" : "center";
    mark.label.style.transform = `translate(${x}px, ${y}px)`;
    mark.leader.style.cssText = `width: ${best.lead && best.lead + 3}px; transform: rotate(${best.turn}deg) translateX(${radius}px)`;
  }
}
