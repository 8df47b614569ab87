/* Cost any choice among some sites. `model` comes from what_if.py, and `open` has a flag for each site.
   Each group of demand has its offers in order of cost, and takes the first whose site is open. */
function geoplanCosting(model) {
  const lists = ({ counts, site }) => ({ starts: geoplanStarts(counts), site: geoplanUnpack(site) });
  const offers = lists(model.offers);
  const areas = model.areas && { ...lists(model.areas), of: geoplanUnpack(model.areas.of) };
  const { travel, van_minutes: driven = travel, on_time: onTime, longest } = Object.fromEntries(
    Object.entries(model.figures).map(([name, { least, step, levels }]) =>
      [name, Float64Array.from(geoplanUnpack(levels), (level) => level && Math.exp(least + (level - 1) * step))]));
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  /* For each group, its first offer that is acceptable, or -1. */
  function taken({ starts }, acceptable) {
    return starts.subarray(1).map((end, group) => {
      for (let offer = starts[group]; offer < end; offer++) if (acceptable(offer)) return offer;
      return -1;
    });
  }

  function longestTrip(open) {
    return model.weights.reduce((worst, _, group) => {
      let shortest = Infinity;
      for (let offer = offers.starts[group]; offer < offers.starts[group + 1]; offer++) {
        if (open[offers.site[offer]]) shortest = Math.min(shortest, longest[offer]);
      }
      return shortest < Infinity ? Math.max(worst, shortest) : worst;
    }, 0);
  }

  function outcome(open, scale = { driven: 1, travel: 1 }) {
    // Where the longest trip is the goal, a cheaper site may take demand only if that trip stays as it is.
    const worst = longest && longestTrip(open);
    const loads = open.map(() => 0);
    let [carried, worked, within] = [0, 0, 0];
    taken(offers, (offer) => open[offers.site[offer]] && !(longest?.[offer] > worst)).forEach((offer, group) => {
      if (offer < 0) return;
      const weight = model.weights[group];
      loads[offers.site[offer]] += weight;
      carried += weight * travel[offer];
      worked += weight * driven[offer];
      within += weight * (onTime?.[offer] ?? 1);
    });
    const served = sum(loads);
    const unserved = model.demand - served > 1e-10 * model.demand ? model.demand - served : 0;
    const costs = { transport: model.rate * worked * scale.driven, unserved: model.penalty * unserved };
    for (const { name, per, values } of model.siteCosts) {
      costs[name] = sum(values.map((value, site) => value * (per === "weight" ? loads[site] : open[site])));
    }
    costs.change += sum(model.closing.filter((_, site) => !open[site]));
    const [total, mean] = [sum(Object.values(costs)), served ? (carried / served) * scale.travel : null];
    return { costs, total, loads, unserved, within: within / model.demand, mean, worst, count: sum(open) };
  }

  // Rounding is scaled away at the plan, so that a site which nobody uses adds exactly its own cost.
  const atPlan = outcome(model.names.map((_, site) => site < model.plan.count));
  const ratio = (exact, found) => (Math.abs(exact / found - 1) < 0.002 && !model.capacity.some(Boolean) ? exact / found : 1);
  const scale = { driven: ratio(model.plan.costs.transport, atPlan.costs.transport), travel: ratio(model.plan.mean, atPlan.mean) };
  return {
    outcome: (open) => outcome(open, scale),
    /* For each line of the map, its site or -1. */
    catchments(open) {
      const sites = taken(areas, (offer) => open[areas.site[offer]]).map((offer) => (offer < 0 ? -1 : areas.site[offer]));
      return areas.of.map((area) => (area < 0 ? -1 : sites[area]));
    },
  };
}

/* The switches of what_if.html, and the map beside them. */
function geoplanWhatIf(host, model) {
  const make = geoplanElement;
  const { plan, names, decimals, units } = model;
  const costing = geoplanCosting(model);
  const form = host.querySelector("form");
  const boxes = [...form.querySelectorAll("[data-site]")].sort((one, other) => one.value - other.value);
  const remarks = boxes.map((box) => box.parentNode.querySelector("small").textContent);
  const map = host.querySelector(".atlas")?.geoplan;
  const planned = map?.plan();
  const listed = [];
  const colours = names.map((_, site) => planned?.depots[site]?.colour);

  const notations = {};
  function fixed(value, digits, signDisplay = "auto") {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay };
    const notation = (notations[digits + signDisplay] ??= new Intl.NumberFormat("en-GB", options));
    return value === null ? "–" : notation.format(value).replace("-", "−");
  }
  const signed = (value, digits) => fixed(value, digits, "exceptZero");
  // The difference of two figures as they are shown, so that the reader's own subtraction agrees.
  const difference = (after, before, digits) => signed(after.toFixed(digits) - before.toFixed(digits), digits);
  const near = (one, other) => Math.abs(one - other) < 1e-7;
  const percent = (share) => near(share, Math.round(share)) ? `${100 * Math.round(share)}%` :
    share < 0.0005 ? "<0.1%" : share > 0.9995 ? ">99.9%" : `${fixed(100 * share, 1)}%`;
  const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

  /* A figure, and words for a change in it. */
  const trip = [(value) => fixed(value, decimals.trip), (after, before) => difference(after, before, decimals.trip)];
  const formats = {
    total: [(value) => fixed(value, decimals.cost), (after, before) =>
      difference(after, before, decimals.cost) + (before ? ` (${signed(100 * (after / before - 1), 1)}%)` : "")],
    within: [percent, (after, before) => `${difference(100 * after, 100 * before, 1)} points`],
    mean: trip,
    worst: trip,
    count: [String, (after, before) => difference(after, before, 0)],
  };

  function breaches(open, { count, loads, unserved, within }) {
    if (!count) return ["No depot is open."];
    const named = (test) => names.filter((_, site) => test(site)).map((name) => `\u2068${name}\u2069`).join(", ");
    const newSites = open.filter((isOpen, site) => isOpen && !model.today[site]).length;
    const missing = named((site) => model.required[site] && !open[site]);
    const overloaded = named((site) => loads[site] > (model.capacity[site] ?? Infinity) * (1 + 1e-9));
    const uncosted = model.mayLeave ? "" : ", and the total leaves it out";
    return [
      model.k && count !== model.k && `${counted(count, "depot")}, where the plan was to have ${model.k}.`,
      newSites > (model.mostNew ?? Infinity) && `${counted(newSites, "new depot")}, where at most ${model.mostNew} may open.`,
      missing && `Required, but closed: ${missing}.`,
      model.share && model.promise && within < Math.min(model.share, plan.within) - 1e-7 &&
        `The promise is broken: ${percent(model.share)} of demand should be within ${model.promise}, and ${percent(within)} is.`,
      !model.mayLeave && unserved > plan.unserved + 1e-9 * model.demand &&
        `${percent(unserved / model.demand)} of demand is not served${model.promise && !model.share ? ` within ${model.promise}` : ""}${uncosted}.`,
      overloaded && `Over capacity: ${overloaded}.`,
    ].filter(Boolean);
  }

  /* The colour whose other depots are farthest away. */
  function freeColour(site, open) {
    const away = (other) => (model.places[site] && model.places[other] ? L.point(model.places[site]).distanceTo(model.places[other]) : 0);
    const room = (colour) => Math.min(...names.map((_, other) => (open[other] && colours[other] === colour ? away(other) : 1e12)));
    return Object.keys(map.data.palette).reduce((best, colour) => (room(colour) > room(best) ? colour : best));
  }

  function siteOf(site, open, loads) {
    const button = () => {
      const made = make("button", "gp-switch", open[site] ? "What if it closed?" : "What if it opened?");
      made.addEventListener("click", () => boxes[site].click());
      return made;
    };
    const common = { key: site, name: names[site], at: model.places[site], action: button };
    if (!open[site]) return { ...common, kind: model.today[site] ? "closed" : "option", quiet: !model.today[site] && site >= plan.count };
    const kind = planned?.depots[site]?.kind ?? (model.today[site] ? "existing" : "new");
    const facts = [["Load", fixed(loads[site], decimals.load), units.weight]];
    return { ...common, kind, number: site + 1, colour: colours[site], ink: map?.data.palette[colours[site]], load: loads[site], facts };
  }

  function draw(sites, open, isPlan) {
    // A site that the plan's map already marks keeps that mark.
    const sameAs = (mark) => (site) => site.at && mark.name === site.name && L.point(mark.at).distanceTo(site.at) < 2;
    const closed = sites.filter((site, row) => site.at && !open[row]);
    const others = [
      ...closed.map((site) => ({ ...site, ...(isPlan && planned.others.find((mark) => sameAs(mark)(site))) })),
      ...planned.others.filter((mark) => mark.kind === "supply" || mark.kind === "rival" || !sites.some(sameAs(mark))),
    ];
    if (isPlan) return map.show({ ...planned, others, depots: planned.depots.map((depot, site) => ({ ...sites[site], ...depot })) });
    const depot = model.areas ? costing.catchments(open) : planned.depot;
    let grey = 0;
    for (let line = 0; line < depot.length; line++) {
      if (depot[line] >= 0) continue;
      if (model.capture && planned.depot[line] !== -1) depot[line] = -2;
      else grey++;
    }
    const depots = sites.map((site, row) => (open[row] ? site : null));
    map.show({ depots, others, depot, unserved: [], layers: [], grey: { depot: grey > 0.01 * depot.length } });
  }

  function update() {
    const open = boxes.map((box) => box.checked);
    const isPlan = open.every((isOpen, site) => isOpen === site < plan.count);
    const found = isPlan ? plan : costing.outcome(open);
    for (const row of form.querySelectorAll("[data-figure]")) {
      const [name, [shown, change]] = [row.dataset.figure, formats[row.dataset.figure]];
      const same = found[name] === null || shown(found[name]) === shown(plan[name]);
      row.cells[1].textContent = shown(plan[name]);
      row.cells[2].replaceChildren(shown(found[name]), make("small", "", same ? "\u00a0" : change(found[name], plan[name] ?? 0)));
    }
    form.querySelector("[data-total]").dataset.total = found.total;
    form.querySelector(".breaches").replaceChildren(...breaches(open, found).map((text) => make("li", "", text)));
    const parts = Object.keys(model.headings).filter((name) => plan.costs[name] || found.costs[name]);
    host.querySelector(".difference tbody").replaceChildren(...parts.map((name) => {
      const [before, after] = [plan.costs[name], found.costs[name] ?? 0];
      const cells = [fixed(before, decimals.cost), fixed(after, decimals.cost), difference(after, before, decimals.cost)];
      return make("tr", "", make("td", "text", model.headings[name]), ...cells.map((text) => make("td", "", text)));
    }));
    host.querySelector(".difference").hidden = isPlan;
    host.querySelector(".difference table").hidden = parts.length < 2;
    host.classList.toggle("changed", !isPlan);

    for (let site = plan.count; map && site < open.length; site++) colours[site] = open[site] ? colours[site] ?? freeColour(site, open) : undefined;
    const sites = names.map((_, site) => siteOf(site, open, found.loads));
    boxes.forEach(({ parentNode: label }, site) => {
      const [load, before, capacity] = [found.loads[site], plan.loads[site], model.capacity[site]];
      const step = !open[site] || before === undefined || fixed(load, decimals.load) === fixed(before, decimals.load) ? "" : difference(load, before, decimals.load);
      const full = open[site] && capacity ? `${fixed((100 * load) / capacity, 0)}% of its capacity` : "";
      // Most rows stay as they are, and rewriting them would slow the page's layout.
      const state = open[site] && fixed(load, decimals.load);
      if (listed[site] === state) return;
      listed[site] = state;
      label.querySelector(".sign").replaceChildren(geoplanBadge(sites[site]));
      label.querySelector("small").textContent = [remarks[site], full].filter(Boolean).join(", ");
      label.querySelector(".load").replaceChildren(...(open[site] ? [fixed(load, decimals.load), make("small", "", step)] : []));
    });
    if (map) draw(sites, open, isPlan);
  }

  for (const [name, isOpen] of [["plan", (site) => site < plan.count], ["today", (site) => model.today[site]]]) {
    form.elements[name].hidden = !names.some((_, site) => isOpen(site));
    form.elements[name].addEventListener("click", () => {
      boxes.forEach((box, site) => (box.checked = isOpen(site)));
      update();
    });
  }
  boxes.forEach(({ parentNode: label }, site) => {
    for (const event of ["pointerenter", "focusin"]) label.addEventListener(event, () => map?.point(site));
    for (const event of ["pointerleave", "focusout"]) label.addEventListener(event, () => map?.point());
  });
  form.addEventListener("change", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  form.hidden = host.parentNode.hidden = false;
  map?.resize();
  update();
}
