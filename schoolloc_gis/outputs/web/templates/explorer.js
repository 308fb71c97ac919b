// The map that can be zoomed and clicked, drawn by Leaflet.
const STEPS_PER_DEGREE = 1e5;
const FLOW_CLASSES = 6;
const ZONES_LISTED = 6;
const MOST_NAMED = 25;
const MOST_ARROWS = 300;

function decodeLine(steps) {
  const points = [];
  for (let i = 0, lat = 0, lon = 0; i < steps.length; i += 2) {
    lat += steps[i];
    lon += steps[i + 1];
    points.push([lat / STEPS_PER_DEGREE, lon / STEPS_PER_DEGREE]);
  }
  return points;
}

function colourOf(value, { breaks, colours }) {
  return colours[breaks.filter((end) => value >= end).length];
}

function overlap(a, b) {
  return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
}

class Explorer {
  constructor(data) {
    const map = L.map("map", { preferCanvas: true, zoomSnap: 0.1, scrollWheelZoom: false, attributionControl: false });
    Object.assign(this, { map, data });
    this.tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { opacity: 0.6 });
    map.fitBounds(data.bounds, { padding: [12, 12], maxZoom: 16, animate: false });
    L.control.scale({ imperial: false }).addTo(map);
    const thin = Math.min(1, 12 / Math.sqrt(data.zones.name.length));
    this.zones = data.zones.rings.map((rings, zone) => {
      const style = { color: data.colours.border, weight: 0.7 * thin, fillOpacity: 1 };
      const shape = rings.length
        ? L.polygon(rings.map(decodeLine), style)
        : L.circleMarker(data.zones.origin[zone], { ...style, radius: 4 + 12 * thin });
      return shape.bindTooltip(() => this.zoneCard(zone), { sticky: true }).addTo(map);
    });
    for (const roads of data.roads) {
      const style = { color: roads.colour, weight: roads.width, interactive: false };
      L.polyline(roads.lines.map(decodeLine), style).addTo(map);
    }
    [this.flows, this.intake, this.quiet, this.changes] = [0, 1, 2, 3].map(() => L.layerGroup().addTo(map));
    map.on("popupclose", () => this.intake.clearLayers());
    map.on("moveend", () => this.plan && this.drawChanges());
    map.on("zoomend", () => this.plan && this.drawQuiet());
  }

  show(name, { shading, withFlows, withTiles }) {
    const { data } = this;
    this.plan = { ...study.plans[name], ...data.plans[name] };
    this.plan.zones[shading].forEach((value, zone) => {
      const fillColor = value === null ? data.colours.land : colourOf(value, data.shadings[shading]);
      this.zones[zone].setStyle({ fillColor, fillOpacity: withTiles ? 0.55 : 1 });
    });
    if (withTiles) this.tiles.addTo(this.map);
    else this.tiles.remove();
    this.map.closePopup();
    this.flows.clearLayers();
    if (withFlows) this.drawFlows(this.flows, data.colours.flow, () => true);
    this.drawQuiet();
    this.drawChanges();
  }

  // Lines of like weight are drawn as one shape, which keeps large studies quick.
  drawFlows(group, color, isWanted, faintest = this.plan.opacity[0]) {
    const { data, plan } = this;
    const classes = Array.from({ length: FLOW_CLASSES }, () => []);
    plan.flows.students.forEach((students, flow) => {
      const site = plan.flows.site[flow];
      if (students < data.minFlow || !data.sites[site] || !isWanted(site)) return;
      const rank = Math.round(Math.min(students / data.heavyFlow, 1) * (FLOW_CLASSES - 1));
      classes[rank].push([data.zones.origin[plan.flows.zone[flow]], data.sites[site]]);
    });
    classes.forEach((lines, rank) => {
      const weight = rank / (FLOW_CLASSES - 1);
      const opacity = faintest + (plan.opacity[1] - faintest) * weight;
      L.polyline(lines, { color, opacity, weight: 0.6 + 1.6 * weight, interactive: false }).addTo(group);
    });
  }

  inView(sites) {
    const view = this.map.getBounds();
    return sites.filter((site) => this.data.sites[site] && view.contains(this.data.sites[site]));
  }

  drawQuiet() {
    const { data, plan } = this;
    const kept = [...plan.action.keys()].filter((site) => plan.action[site] === "keep" && data.sites[site]);
    const usual = Math.max(1.5, Math.min(6, 50 / Math.sqrt(this.inView(kept).length || 1)));
    const meanSeats = kept.reduce((sum, site) => sum + plan.capacity[site], 0) / kept.length;
    this.quiet.clearLayers();
    for (const site of kept) {
      const fillColor = colourOf(plan.enrolment[site] / plan.capacity[site], data.shadings.utilisation);
      const radius = Math.max(1.5, usual * Math.sqrt(plan.capacity[site] / meanSeats));
      const style = { radius, fillColor, fillOpacity: 1, color: data.colours.edge, weight: usual / 7 };
      L.circleMarker(data.sites[site], style).on("click", () => this.openCard(site)).addTo(this.quiet);
    }
  }

  // Symbols step aside for each other, and a name shows only where it covers nothing.
  drawChanges() {
    const { data, plan, map } = this;
    const shown = this.inView(plan.changed);
    const side = Math.max(6, Math.min(18, 170 / Math.sqrt(shown.length || 1)));
    const [placed, taken, labels] = [new Map(), [], []];
    this.changes.clearLayers();
    for (const site of shown) {
      const home = map.latLngToLayerPoint(data.sites[site]);
      let at = home;
      const boxAt = ({ x, y }) => ({ left: x, top: y, right: x + side, bottom: y + side });
      for (let k = 1; taken.some((box) => overlap(box, boxAt(at))); k++) {
        at = home.add(L.point(Math.cos(2.4 * k), Math.sin(2.4 * k)).multiplyBy(0.45 * side * Math.sqrt(k)));
      }
      taken.push(boxAt(at));
      placed.set(site, map.layerPointToLatLng(at));
      const { outline, colour } = data.changes[plan.action[site]];
      const cross = plan.action[site] === "close" ? '<path d="M-3-3L3 3M-3 3L3-3" stroke-width="2"/>' : "";
      const html = `<svg viewBox="-9 -9 18 18" stroke="#fff"><polygon points="${outline}" fill="${colour}"/>${cross}</svg>`;
      const icon = L.divIcon({ html, className: "school", iconSize: [side, side] });
      const marker = L.marker(placed.get(site), { icon, title: study.sites.name[site] });
      const node = marker.on("click", () => this.openCard(site)).addTo(this.changes).getElement();
      node.dataset.site = study.sites.id[site];
      if (shown.length <= MOST_NAMED) labels.push(node.appendChild(element("span", study.sites.name[site])));
    }
    const boxes = labels.map((label) => label.parentNode.getBoundingClientRect());
    for (const label of labels) {
      const isFree = (place) => {
        label.className = place;
        return !boxes.some((box) => overlap(box, label.getBoundingClientRect()));
      };
      if (["right", "left", "above", "below"].some(isFree)) boxes.push(label.getBoundingClientRect());
      else label.remove();
    }
    this.drawArrows(plan.moves.filter(([from, to]) => placed.has(from) || placed.has(to)), placed);
  }

  drawArrows(moves, placed) {
    const { data, map } = this;
    for (const [from, to, students] of moves.length > MOST_ARROWS ? [] : moves) {
      if (!data.sites[from] || !data.sites[to]) continue;
      const [start, end] = [from, to].map((site) => map.latLngToLayerPoint(placed.get(site) ?? data.sites[site]));
      if (start.distanceTo(end) < 22) continue;
      const along = end.subtract(start).divideBy(start.distanceTo(end));
      const weight = 1 + 3 * students / this.plan.moves[0][2];
      const tip = end.subtract(along.multiplyBy(8));
      const barb = (turn) => tip.subtract(along.add(L.point(-along.y, along.x).multiplyBy(turn)).multiplyBy(4 + weight));
      const lines = [[start, tip], [barb(0.5), tip, barb(-0.5)]].map((line) => line.map((at) => map.layerPointToLatLng(at)));
      L.polyline(lines, { color: data.colours.arrow, weight, opacity: 0.85, interactive: false }).addTo(this.changes);
    }
  }

  openCard(site) {
    const options = { minWidth: 210, maxWidth: 280, autoPanPaddingTopLeft: [50, 8] };
    this.map.openPopup(this.schoolCard(site), this.data.sites[site], options);
    this.drawFlows(this.intake, this.data.colours.chosen, (to) => to === site, 0.9);
  }

  schoolCard(site) {
    const { data, plan } = this;
    const isClosed = plan.action[site] === "close";
    const rows = isClosed
      ? [[data.words.today, plan.enrolment_before[site]]]
      : [[data.words.seats, plan.capacity[site]], [data.words.students, plan.enrolment[site]]];
    if (!isClosed && data.groups.length > 1) {
      rows.push(...data.groups.map((group, h) => [`\u2003${group}`, plan.byGroup[h][site]]));
    }
    const subtitle = [study.actions[plan.action[site]], plan.levels?.[site]].filter(Boolean).join(" · ");
    const card = this.card(study.sites.name[site], subtitle, rows);
    const { zone, site: sites, students } = plan.flows;
    const largest = [...sites.keys()].filter((flow) => sites[flow] === site).slice(0, ZONES_LISTED);
    if (largest.length) {
      const intake = largest.map((flow) => [data.zones.name[zone[flow]], students[flow]]);
      const rest = plan.enrolment[site] - intake.reduce((sum, row) => sum + row[1], 0);
      if (rest >= 0.5) intake.push([data.words.elsewhere, rest]);
      card.append(this.card(data.words.from, "", intake));
    }
    return card;
  }

  zoneCard(zone) {
    const rows = Object.entries(this.plan.zones).map(([key, values]) => [this.data.words[key], values[zone], +(key !== "students")]);
    return this.card(this.data.zones.name[zone], "", rows);
  }

  card(title, subtitle, rows) {
    const [card, table] = [element("div"), element("table")];
    for (const [label, value, digits] of rows) {
      table.insertRow().append(element("th", label), element("td", number(value, digits)));
    }
    card.append(element("strong", title), element("p", subtitle, "muted"), table);
    return card;
  }
}
