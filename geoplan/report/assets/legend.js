/* The key to whatever layers are switched on: in a corner of the map, or in `host` if one is given.
   Returns a function that writes it for a plan. */
function geoplanLegend(map, data, layers, host) {
  const make = geoplanElement;
  const entry = (sign, text) => make("span", "gp-entry", sign, make("bdi", "", text));

  function hatched(colour) {
    const sign = make("span", "gp-area");
    sign.style.cssText = `border: 0; background: repeating-linear-gradient(135deg, ${colour} 0 2px, #fff 2px 5px)`;
    return sign;
  }

  function line(colour, width, style = "solid") {
    const sign = make("span", "gp-line");
    sign.style.borderTop = `${width}px ${style} ${colour}`;
    return sign;
  }

  function entries(plan) {
    const shown = (layer) => map.hasLayer(layer);
    const sites = [...plan.depots, ...plan.others];
    const found = Object.entries(data.signs)
      .filter(([kind]) => sites.some((site) => site.kind === kind))
      .map(([kind, text]) => entry(geoplanBadge({ kind }), text));
    if (shown(layers.travel)) {
      found.push(...data.bands.map(({ name, colour, hatch }) => entry(hatch ? hatched(colour) : line(colour, 4), name)));
    } else {
      const hues = [...new Set(plan.depots.map((depot) => depot.colour))].slice(0, 3);
      const sign = make("span", "gp-line", ...hues.map((colour) => line(colour, 3)));
      const rivals = sites.some((site) => site.kind === "rival");
      found.push(entry(sign, `${data.subject}, coloured by depot`));
      if (rivals) found.push(entry(hatched(data.colours.rival), "Nearer to a competitor"));
      if (rivals || plan.depots.length > 1) found.push(entry(line(data.colours.ink, 2, "dotted"), "Edge of a catchment"));
    }
    if (plan.grey[shown(layers.travel) ? "travel" : "depot"]) found.push(entry(line(data.colours.none, 2), "Out of reach"));
    for (const { entry: text, colour, width, dash, fill, name } of plan.layers) {
      const sign = fill ? make("span", "gp-area") : line(colour ?? "#66707c", width, dash.length ? "dashed" : "solid");
      if (shown(layers[name])) found.push(entry(sign, text));
    }
    if (shown(layers.demand)) found.push(entry(make("span", "gp-demand"), `Demand, by area: this is ${data.demand[0][3]}`));
    if (shown(layers.candidates)) found.push(entry(make("span", "gp-candidate"), "Candidate not chosen"));
    if (shown(layers.unserved) && plan.unserved.length) found.push(entry(make("span", "gp-unserved"), "Unserved demand"));
    return found;
  }

  const list = make("div", "gp-entries");
  const note = data.note ? [make("div", "gp-note", data.note)] : [];
  if (host) {
    host.append(make("div", "gp-legend", list, ...note));
  } else {
    const panel = make("details", "gp-legend gp-panel", make("summary", "", "Legend"), list, ...note);
    panel.open = map.getSize().x >= 600;
    L.DomEvent.disableClickPropagation(panel);
    Object.assign(L.control({ position: "bottomright" }), { onAdd: () => panel }).addTo(map);
  }
  return (plan) => list.replaceChildren(...entries(plan));
}
