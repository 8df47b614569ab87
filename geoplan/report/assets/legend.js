/* The key to whatever layers are switched on: in a corner of the map, or in `host` if one is given. */
function geoplanLegend(map, data, layers, host) {
  const make = geoplanElement;
  const entry = (sign, text) => make("span", "gp-entry", sign, make("bdi", "", text));

  function line(colour, width) {
    const sign = make("span", "gp-line");
    sign.style.borderTop = `${width}px solid ${colour}`;
    return sign;
  }

  function entries() {
    const shown = (layer) => layer && map.hasLayer(layer);
    const found = [];
    for (const [existing, text] of [[false, "New depot"], [true, "Existing depot"]]) {
      if (data.depots.some((depot) => depot.existing === existing)) {
        found.push(entry(geoplanBadge({ existing, colour: "#66707c" }, ""), text));
      }
    }
    if (shown(layers.travel)) {
      found.push(...data.bands.map(({ name, colour }) => entry(line(colour, 4), name)));
    } else {
      const hues = [...new Set(data.depots.map((depot) => depot.colour))].slice(0, 3);
      const sign = make("span", "gp-line", ...hues.map((colour) => line(colour, 3)));
      found.push(entry(sign, "Streets, in the colour of their depot"));
    }
    if (data.streets.runs.some(([rank]) => rank === 2)) found.push(entry(line("#66707c", 3), "Main road"));
    if (data.grey[shown(layers.travel) ? "travel" : "depot"]) found.push(entry(line(data.colours.none, 2), "Street out of reach"));
    if (shown(layers.demand)) found.push(entry(make("span", "gp-demand"), `Demand, by area: this is ${data.demand[0][3]}`));
    if (shown(layers.candidates)) found.push(entry(make("span", "gp-candidate"), "Candidate not chosen"));
    if (shown(layers.unserved)) found.push(entry(make("span", "gp-unserved"), "Unserved demand"));
    return found;
  }

  const list = make("div", "gp-entries");
  const refresh = () => list.replaceChildren(...entries());
  map.on("baselayerchange overlayadd overlayremove", refresh);
  refresh();
  const note = data.note ? [make("div", "gp-note", data.note)] : [];
  if (host) {
    host.append(make("div", "gp-legend", list, ...note));
    return;
  }
  const panel = make("details", "gp-legend gp-panel", make("summary", "", "Legend"), list, ...note);
  panel.open = map.getSize().x >= 600;
  L.DomEvent.disableClickPropagation(panel);
  Object.assign(L.control({ position: "bottomright" }), { onAdd: () => panel }).addTo(map);
}
