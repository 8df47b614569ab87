/* Draw a plan on a Leaflet map. `data` comes from map_data.py. */
function geoplanMap(map, data, legendHost) {
  const make = geoplanElement;
  const { none, rival, ink, alert } = data.colours;
  const view = L.latLngBounds(data.view.map(geoplanPlace));
  map.getContainer().classList.add("gp-map");
  map.setMaxZoom(18);

  // A map in a hidden notebook cell or tab has no size yet, so it is fitted until the reader takes over.
  let untouched = true;
  const fit = () => map.fitBounds(view, { animate: false });
  for (const event of ["pointerdown", "wheel", "keydown"]) {
    map.getContainer().addEventListener(event, () => (untouched = false), { passive: true });
  }
  map.getSize().x ? fit() : map.setView(view.getCenter(), 12);
  let size = map.getSize();
  function resize() {
    const container = map.getContainer();
    if (!container.clientWidth || size.equals([container.clientWidth, container.clientHeight])) return;
    map.invalidateSize({ animate: false });
    size = map.getSize();
    if (untouched) fit();
  }
  new ResizeObserver(resize).observe(map.getContainer());

  // Streets have a canvas of their own, so that pointing at a circle does not redraw them.
  map.createPane("streets").style.zIndex = 350;
  const streets = {
    ...data.streets,
    points: geoplanUnpack(data.streets.points),
    starts: geoplanStarts(data.streets.counts),
    rank: geoplanRuns(data.streets.rank),
  };
  const drawn = geoplanStreets(streets, data.water, L.canvas({ pane: "streets", padding: 0.2 })).addTo(map);

  const tip = (name, text) => make("div", "gp-tip", make("bdi", "gp-name", name), make("div", "", text));
  const circles = (rows, styleOf, tipOf = (row) => tip(row[2], row[3])) => rows.map((row) =>
    L.circleMarker(geoplanPlace(row), styleOf(row)).bindTooltip(() => tipOf(row), { direction: "top" }));
  // Among many circles, a few giants must not shrink the rest to specks.
  const outsize = data.demand.length > 400 && data.demand[0][2] / data.demand[Math.floor(data.demand.length / 10)][2];
  const largest = outsize ? Math.round(Math.min(16, 3.2 * Math.sqrt(outsize))) : 14;
  map.getContainer().parentNode.style.setProperty("--gp-largest", `${2 * largest}px`);
  const layers = {
    catchments: L.layerGroup(),
    travel: L.layerGroup(),
    demand: L.layerGroup(circles(data.demand, (row) => ({
      radius: Math.max(1, largest * Math.sqrt(row[2] / data.demand[0][2])),
      color: "#fff", weight: 0.5, fillColor: ink, fillOpacity: 0.5,
    }), (row) => make("bdi", "", row[3]))),
    candidates: L.layerGroup(circles(data.candidates, () => ({ radius: 3, color: ink, weight: 1, fillColor: "#fff", fillOpacity: 1 }))),
    unserved: L.layerGroup(),
  };
  layers.demand.on("add remove", ({ type }) => (map.getPane("streets").style.opacity = type === "add" ? 0.4 : 1));
  const control = L.control.layers({ Catchments: layers.catchments, [data.travelName]: layers.travel }, {}, {
    collapsed: size.x < 600,
  });
  if (data.demand.length) control.addOverlay(layers.demand, "Demand by weight");
  if (data.candidates.length) control.addOverlay(layers.candidates, "Candidates not chosen");
  const everyPlan = Object.values(data.plans);
  if (everyPlan.some((each) => each.unserved.length)) control.addOverlay(layers.unserved, "Unserved demand");
  for (const { name, shown } of everyPlan.flatMap((each) => each.layers)) {
    if (layers[name]) continue;
    control.addOverlay((layers[name] = L.layerGroup()), name);
    if (shown) layers[name].addTo(map);
  }

  const unpacked = (key = data.shown) => ({ ...data.plans[key], depot: geoplanRuns(data.plans[key].depot), band: geoplanRuns(data.plans[key].band) });
  let plan = unpacked();
  const openOnly = () => ({ ...plan, depots: plan.depots.filter(Boolean) });
  const isCrowded = () => plan.unserved.length > 300;
  (data.colourBy === "depot" ? layers.catchments : layers.travel).addTo(map);
  // Grey streets show a wide unserved area better than a swarm of rings.
  if (!(isCrowded() && plan.grey.depot && data.colourBy === "depot")) layers.unserved.addTo(map);
  control.addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  map.attributionControl.setPrefix('<a href="https://leafletjs.com">Leaflet</a>');
  // Leaflet reads an attribution as markup.
  map.attributionControl.addAttribution(make("span", "", data.credit).innerHTML
    .replace("OpenStreetMap", '<a href="https://www.openstreetmap.org/copyright">$&</a>'));
  const writeLegend = geoplanLegend(map, data, layers, legendHost);
  const depots = geoplanDepots(map, data, streets);

  function paint() {
    const others = { "-1": { colour: none }, "-2": { colour: rival, hatch: true, bordered: true } };
    if (map.hasLayer(layers.travel) && plan.band) drawn.paint(plan.band, (band) => data.bands[band] ?? others[band]);
    else drawn.paint(plan.depot, (depot) => others[depot] ?? { colour: plan.depots[depot].colour, bordered: true });
  }

  function outline({ colour, width, dash, fill, opacity }, shape) {
    const style = {
      color: colour ?? plan.depots[shape.depot].colour, weight: width, dashArray: dash.join(" "), fillColor: fill, fillOpacity: opacity,
    };
    const paths = shape.paths.map((steps) => geoplanPath(steps).map(geoplanPlace));
    return (fill ? L.polygon : L.polyline)(paths, style).bindTooltip(() => tip(...shape.tip), { sticky: true });
  }

  /* A what-if has null for each depot that is closed, and no `band`, so it is shown by its catchments. */
  function show(next) {
    for (const name of ["unserved", ...plan.layers.map((layer) => layer.name)]) layers[name].clearLayers();
    plan = next;
    if (!plan.band) {
      layers.travel.remove();
      layers.catchments.addTo(map);
    }
    control.getContainer().querySelector(".leaflet-control-layers-base").hidden = !plan.band;
    const ring = { radius: isCrowded() ? 1.8 : 4, weight: isCrowded() ? 0.9 : 2, color: alert, fillColor: "#fff", fillOpacity: 1 };
    for (const circle of circles(plan.unserved, () => ring)) circle.addTo(layers.unserved);
    for (const layer of plan.layers) for (const shape of layer.shapes) outline(layer, shape).addTo(layers[layer.name]);
    paint();
    writeLegend(openOnly());
    depots.show(openOnly());
  }
  map.on("baselayerchange", paint).on("baselayerchange overlayadd overlayremove", () => writeLegend(openOnly()));
  show(plan);
  performance.mark("geoplan-map-drawn");
  return { resize, show, plan: unpacked, open: depots.open, point: depots.point };
}

/* A map inside a page that scrolls: wheel and finger move the page until the map is clicked. */
function geoplanFigure(figure, own) {
  const data = { ...document.getElementById(own.like)?.geoplan.data, ...own };
  const map = L.map(figure.querySelector(".map"), {
    preferCanvas: true, zoomSnap: 0.05, scrollWheelZoom: false, dragging: !L.Browser.mobile,
  });
  map.once("click", () => {
    map.scrollWheelZoom.enable();
    map.dragging.enable();
  });
  const drawn = geoplanMap(map, data, figure.querySelector("figcaption"));
  for (const badge of document.querySelectorAll(`[data-map="${figure.id}"] .gp-badge`)) {
    badge.title = "Show on the map";
    badge.addEventListener("click", () => {
      figure.scrollIntoView({ block: "center" });
      drawn.open(badge.textContent);
    });
  }
  // The browser lays out the printed page without telling scripts, so the map takes its paper size first.
  for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      figure.classList.toggle("printing", printing);
      // Leaflet then draws two pixels for one, which paper needs.
      L.Browser.retina = printing || devicePixelRatio > 1;
      drawn.resize();
    });
  }
  if (Object.keys(data.plans).length > 1) {
    const picker = figure.closest("section").querySelector(".picker");
    picker.addEventListener("change", ({ target }) => drawn.show(drawn.plan(target.value)));
  }
  // For the what-if beside it, and for later maps that are like it.
  figure.geoplan = { ...drawn, data };
}
