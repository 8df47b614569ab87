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

function geoplanBadge(depot, text) {
  const badge = geoplanElement("span", depot.existing ? "gp-badge gp-existing" : "gp-badge", text);
  badge.style.background = depot.colour;
  badge.style.color = depot.ink;
  return badge;
}

/* Numbered markers with names. Where they crowd, the busiest depots keep their number and label. */
function geoplanDepots(map, depots) {
  const make = geoplanElement;

  function card(depot, number) {
    const kind = depot.existing ? "Existing depot" : "New depot";
    const id = depot.id === depot.name ? [] : [" · id ", make("bdi", "", depot.id)];
    const rows = depot.facts.map(([heading, figure, unit]) =>
      make("tr", "", make("th", "", heading), make("td", "", figure), make("td", "gp-unit", make("bdi", "", unit))));
    return make("div", "gp-card",
      make("div", "gp-title", geoplanBadge(depot, number), make("bdi", "", depot.name)),
      make("div", "gp-kind", kind, ...id),
      make("table", "", ...rows));
  }

  const marks = depots.map((depot, row) => {
    const label = make("bdi", "gp-label", depot.name);
    const body = make("div", "gp-mark", geoplanBadge(depot, row + 1), label);
    const icon = L.divIcon({ html: body, className: "gp-depot", iconSize: [24, 24], popupAnchor: [0, -8] });
    const marker = L.marker(geoplanPlace(depot.at), { icon, title: depot.name, riseOnHover: true });
    marker.bindPopup(() => card(depot, row + 1), { maxWidth: 290 }).addTo(map);
    return { marker, body, label, load: depot.load };
  });
  marks.sort((one, other) => other.load - one.load);

  function arrange() {
    const size = map.getSize();
    const taken = [];
    const isFree = (box) => !taken.some((other) => other.overlaps(box));
    const around = (at, radius) => L.bounds(at.subtract([radius, radius]), at.add([radius, radius]));
    const radius = depots.length > 25 ? 9 : 12;
    for (const mark of marks) mark.width ||= mark.label.offsetWidth;
    const visible = marks.filter((mark) => {
      mark.at = map.latLngToContainerPoint(mark.marker.getLatLng());
      return L.bounds([-20, -20], size.add([20, 20])).contains(mark.at);
    });
    for (const mark of visible) {
      mark.roomy = isFree(around(mark.at, radius - 2));
      mark.body.dataset.size = !mark.roomy ? "dot" : radius < 12 ? "small" : "full";
      mark.marker.setZIndexOffset(mark.roomy ? 0 : -1000);
      if (mark.roomy) taken.push(around(mark.at, radius));
    }
    for (const mark of visible) if (!mark.roomy) taken.push(around(mark.at, 4));
    const frame = L.bounds([0, 0], size);
    for (const { at, width, roomy, body, label } of visible) {
      const gap = radius + 2;
      const spots = [[gap, -9], [-gap - width, -9], [-width / 2, -gap - 18], [-width / 2, gap]];
      const boxOf = (spot) => L.bounds(at.add(spot), at.add(spot).add([width, 18]));
      const wanted = roomy && visible.length <= 30;
      const spot = wanted && spots.find((each) => frame.contains(boxOf(each)) && isFree(boxOf(each)));
      body.classList.toggle("gp-named", Boolean(spot));
      if (spot) taken.push(boxOf(spot));
      const [x, y] = spot || spots[0];
      label.style.transform = `translate(${Math.round(x)}px, ${y}px)`;
    }
  }
  map.on("moveend", arrange);
  arrange();
}
