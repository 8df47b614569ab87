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
function geoplanDepots(map, depots, streets) {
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
    const [label, leader] = [make("bdi", "gp-label", depot.name), make("span", "gp-leader")];
    const body = make("div", "gp-mark", leader, geoplanBadge(depot, row + 1), label);
    const icon = L.divIcon({ html: body, className: "gp-depot", iconSize: [24, 24], popupAnchor: [0, -8] });
    const marker = L.marker(geoplanPlace(depot.at), { icon, title: depot.name, riseOnHover: true });
    marker.bindPopup(() => card(depot, row + 1), { maxWidth: 290 }).addTo(map);
    return { marker, body, label, leader, load: depot.load };
  });
  const busiestFirst = [...marks].sort((one, other) => other.load - one.load);

  /* A box whose text has wrapped stays as wide as it may be, so it is drawn in to its longest line. */
  function snugSize(label) {
    const text = document.createRange();
    text.selectNodeContents(label);
    const { width } = text.getBoundingClientRect();
    if (!width) return undefined;
    label.style.width = `${Math.ceil(width) + 1}px`;
    return L.point(label.offsetWidth, label.offsetHeight);
  }

  function controlBoxes() {
    const frame = map.getContainer().getBoundingClientRect();
    return [...map.getContainer().querySelectorAll(".leaflet-control")].map((control) => {
      const { left, top, right, bottom } = control.getBoundingClientRect();
      return L.bounds([left - frame.left, top - frame.top], [right - frame.left, bottom - frame.top]);
    });
  }

  function arrange() {
    const frame = L.bounds([-20, -20], map.getSize().add([20, 20]));
    const visible = busiestFirst.filter((mark) => {
      mark.at = map.latLngToContainerPoint(mark.marker.getLatLng());
      return frame.contains(mark.at);
    });
    // One name for about so many pixels of map; more would bury the streets.
    const named = visible.length <= Math.max(12, (frame.max.x * frame.max.y) / 32000);
    const controls = controlBoxes();
    for (const mark of named ? visible : []) mark.size ??= snugSize(mark.label);
    const taken = [];
    const around = (at, reach) => L.bounds(at.subtract([reach, reach]), at.add([reach, reach]));
    const radius = named ? 12 : 8;
    for (const mark of visible) {
      const room = around(mark.at, named ? radius - 5 : radius + 3);
      mark.roomy = !taken.some((other) => other.overlaps(room));
      mark.body.dataset.size = !mark.roomy ? "dot" : named ? "full" : "small";
      mark.body.classList.remove("gp-named");
      mark.label.style.transform = "";
      mark.marker.setZIndexOffset(mark.roomy ? 0 : -1000);
      if (mark.roomy) taken.push(around(mark.at, radius - 1));
    }
    if (!named) return;
    const dots = visible.filter((mark) => !mark.roomy).map((mark) => around(mark.at, 4));
    geoplanLabels(map, streets, visible.filter((mark) => mark.roomy && mark.size), radius, [...taken, ...dots, ...controls]);
  }
  map.on("moveend", arrange);
  arrange();
  return marks.map((mark) => mark.marker);
}
