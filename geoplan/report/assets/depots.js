/* The sign of a site. Its shape tells its `kind`: "new", "existing", or one of the SIGNS of overlays.py. */
function geoplanBadge({ kind, colour, ink, number }) {
  const badge = geoplanElement("span", `gp-badge gp-${kind}`, number ?? (kind === "closed" ? "×" : ""));
  if (colour) Object.assign(badge.style, { background: colour, color: ink });
  return badge;
}

/* Markers with names. Where they crowd, the busiest depots keep their number and label. */
function geoplanDepots(map, data, streets) {
  const make = geoplanElement;
  const group = L.layerGroup().addTo(map);
  const writePlaceNames = geoplanPlaceNames(map, data.names);
  const sizes = new Map();
  let marks = [];

  const badge = (site) => geoplanBadge({ ...site, ink: data.palette[site.colour] });

  function card(site) {
    const id = site.id && site.id !== site.name ? [" · id ", make("bdi", "", site.id)] : [];
    const rows = (site.facts ?? []).map(([heading, figure, unit]) =>
      make("tr", "", make("th", "", heading), make("td", "", figure), make("td", "gp-unit", make("bdi", "", unit))));
    return make("div", "gp-card",
      make("div", "gp-title", badge(site), make("bdi", "", site.name)),
      make("div", "gp-kind", site.remark || data.signs[site.kind], ...id),
      make("table", "", ...rows), site.action?.() ?? "");
  }

  function markOf(site, className) {
    const [label, leader] = [make("bdi", "gp-label", site.name), make("span", "gp-leader")];
    const body = make("div", "gp-mark", leader, badge(site), label);
    const icon = L.divIcon({ html: body, className, iconSize: [24, 24], popupAnchor: [0, -8] });
    const marker = L.marker(geoplanPlace(site.at), { icon, title: site.name, riseOnHover: true, keyboard: !site.quiet });
    marker.bindPopup(() => card(site), { maxWidth: 290 }).addTo(group);
    return { marker, body, label, leader, site };
  }

  /* A box whose text has wrapped stays as wide as it may be, so it is drawn in to its longest line. */
  function snugSize({ label, site }) {
    // Measuring lays out the whole page, so it is done once for each name, in bold and in plain type.
    const key = `${Boolean(site.number)} ${site.name}`;
    if (!sizes.has(key)) {
      const text = document.createRange();
      text.selectNodeContents(label);
      const { width } = text.getBoundingClientRect();
      if (!width) return undefined;
      label.style.width = `${Math.ceil(width) + 1}px`;
      sizes.set(key, { width: label.style.width, size: L.point(label.offsetWidth, label.offsetHeight) });
    }
    label.style.width = sizes.get(key).width;
    return sizes.get(key).size;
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
    const visible = marks.filter((mark) => {
      mark.at = map.latLngToContainerPoint(mark.marker.getLatLng());
      // Sites that only the what-if offers are not printed, and must leave their room to names.
      return frame.contains(mark.at) && !mark.body.closest(".printing .gp-spare");
    });
    // One name for about so many pixels of map; more would bury the streets.
    const mostNames = Math.max(12, (frame.max.x * frame.max.y) / 32000);
    const named = visible.filter((mark) => mark.site.number).length <= mostNames;
    const wanted = named ? visible.filter((mark) => !mark.site.quiet).slice(0, 1.5 * mostNames) : [];
    const [controls, taken, dots] = [controlBoxes(), [], []];
    for (const mark of wanted) mark.size ??= snugSize(mark);
    const around = (at, reach) => L.bounds(at.subtract([reach, reach]), at.add([reach, reach]));
    const radius = named ? 12 : 8;
    for (const mark of visible) {
      const room = around(mark.at, named ? radius - 5 : radius + 3);
      mark.roomy = !taken.some((other) => other.overlaps(room));
      mark.body.dataset.size = !mark.roomy ? "dot" : named && !mark.site.quiet ? "full" : "small";
      mark.body.classList.remove("gp-named");
      mark.label.style.transform = "";
      mark.marker.setZIndexOffset(mark.roomy ? (mark.site.quiet ? -500 : 0) : -1000);
      mark.roomy ? taken.push(around(mark.at, mark.site.quiet ? 7 : radius - 1)) : dots.push(around(mark.at, 4));
    }
    taken.push(...dots, ...controls);
    if (named) geoplanLabels(map, streets, wanted.filter((mark) => mark.roomy && mark.size), radius, taken);
    writePlaceNames(taken);
  }
  map.on("moveend", arrange);

  return {
    show({ depots, others }) {
      group.clearLayers();
      const worth = ({ site }) => site.load ?? (site.quiet ? -2 : -1);
      marks = [
        ...depots.filter((site) => site.at).map((site) => markOf(site, "gp-depot")),
        ...others.map((site) => markOf({ quiet: site.kind === "rival", ...site }, site.quiet ? "gp-other gp-spare" : "gp-other")),
      ].sort((one, other) => worth(other) - worth(one));
      arrange();
    },
    /* Make one marker stand out, or none. */
    point(key) {
      for (const { site, body, marker } of marks) {
        const pointed = body.classList.toggle("gp-pointed", key !== undefined && site.key === key);
        marker.getElement().classList.toggle("gp-top", pointed);
      }
    },
    open: (number) => marks.find((mark) => String(mark.site.number) === number)?.marker.openPopup(),
  };
}
