/* Draw a plan on a Leaflet map. `data` comes from map_data.py. */
function geoplanMap(map, data, legendHost) {
  const make = geoplanElement;
  const { none, ink, alert } = data.colours;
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
  map.on("layeradd", ({ layer }) => {
    // Background tiles must show through the tint along the streets.
    if (layer instanceof L.GridLayer) map.getPane("streets").style.mixBlendMode = "multiply";
  });
  const renderer = L.canvas({ pane: "streets", padding: 0.2 });
  const streets = {
    ...data.streets,
    points: geoplanUnpack(data.streets.points, Uint16Array),
    starts: geoplanUnpack(data.streets.starts, Uint32Array),
  };

  function circles(rows, styleOf, tipOf) {
    if (!rows.length) return null;
    return L.layerGroup(rows.map((row) =>
      L.circleMarker(geoplanPlace(row), styleOf(row)).bindTooltip(() => tipOf(row), { direction: "top" })));
  }
  const tip = (row) => make("div", "gp-tip", make("bdi", "gp-name", row[2]), make("div", "", row[3]));
  // Among many circles, a few giants must not shrink the rest to specks.
  const outsize = data.demand.length > 400 && data.demand[0][2] / data.demand[Math.floor(data.demand.length / 10)][2];
  const largest = outsize ? Math.round(Math.min(16, 3.2 * Math.sqrt(outsize))) : 14;
  const crowded = data.unserved.length > 300;
  map.getContainer().parentNode.style.setProperty("--gp-largest", `${2 * largest}px`);
  const layers = {
    catchments: geoplanStreets(streets, (depot) => data.depots[depot] ?? { colour: none }, renderer),
    travel: geoplanStreets(streets, (_, band) => data.bands[band] ?? { colour: none }, renderer),
    demand: circles(data.demand, (row) => ({
      radius: Math.max(1, largest * Math.sqrt(row[2] / data.demand[0][2])),
      color: "#fff", weight: 0.5, fillColor: ink, fillOpacity: 0.5,
    }), (row) => make("bdi", "", row[3])),
    candidates: circles(data.candidates, () => ({ radius: 3, color: ink, weight: 1, fillColor: "#fff", fillOpacity: 1 }), tip),
    unserved: circles(data.unserved, () => ({
      radius: crowded ? 1.8 : 4, color: alert, weight: crowded ? 0.9 : 2, fillColor: "#fff", fillOpacity: 1,
    }), tip),
  };
  // One catchment says nothing, and grey streets show a wide unserved area better than a swarm of rings.
  (data.depots.length > 1 ? layers.catchments : layers.travel).addTo(map);
  if (!(crowded && data.grey.depot && data.depots.length > 1)) layers.unserved?.addTo(map);
  layers.demand?.on("add remove", ({ type }) => (map.getPane("streets").style.opacity = type === "add" ? 0.4 : 1));

  const overlays = [
    ["Demand by weight", layers.demand],
    ["Candidates not chosen", layers.candidates],
    ["Unserved demand", layers.unserved],
  ];
  L.control.layers(
    { Catchments: layers.catchments, [data.travelName]: layers.travel },
    Object.fromEntries(overlays.filter(([, layer]) => layer)),
    { collapsed: size.x < 600 },
  ).addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  map.attributionControl
    .setPrefix('<a href="https://leafletjs.com">Leaflet</a>')
    .addAttribution('© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors');
  geoplanLegend(map, data, layers, legendHost);
  const markers = geoplanDepots(map, data.depots, streets);
  performance.mark("geoplan-map-drawn");
  return { resize, markers };
}

/* A map inside a page that scrolls: wheel and finger move the page until the map is clicked. */
function geoplanFigure(figure, data) {
  const map = L.map(figure.querySelector(".map"), {
    preferCanvas: true, zoomSnap: 0.05, scrollWheelZoom: false, dragging: !L.Browser.mobile,
  });
  map.once("click", () => {
    map.scrollWheelZoom.enable();
    map.dragging.enable();
  });
  const { resize, markers } = geoplanMap(map, data, figure.querySelector("figcaption"));
  for (const badge of document.querySelectorAll(`[data-map="${figure.id}"] .gp-badge`)) {
    badge.title = "Show on the map";
    badge.addEventListener("click", () => {
      figure.scrollIntoView({ block: "center" });
      markers[badge.textContent - 1].openPopup();
    });
  }
  // The browser lays out the printed page without telling scripts, so the map takes its paper size first.
  for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      figure.classList.toggle("printing", printing);
      // Leaflet then draws two pixels for one, which paper needs.
      L.Browser.retina = printing || devicePixelRatio > 1;
      resize();
    });
  }
}
