// Finds a zone by name or on the map, and says its school and trip, today and under the plan.
const MOST_FOUND = 12;
const NO_SCHOOL = -1;

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

function isInside([lat, lon], rings) {
  let inside = false;
  for (const ring of rings) {
    for (let i = 1; i < ring.length; i++) {
      const [[lat0, lon0], [lat1, lon1]] = [ring[i - 1], ring[i]];
      const crosses = lat0 > lat !== lat1 > lat;
      if (crosses && lon < lon0 + (lat - lat0) / (lat1 - lat0) * (lon1 - lon0)) inside = !inside;
    }
  }
  return inside;
}

// Leaflet hands a fill straight to the canvas, so it can be a pattern.
function stripes(colour) {
  const tile = Object.assign(document.createElement("canvas"), { width: 7, height: 7 });
  const pen = tile.getContext("2d");
  pen.strokeStyle = colour;
  pen.stroke(new Path2D("M-1 8L8-1M-1 1L1-1M6 8L8 6"));
  return pen.createPattern(tile, "repeat");
}

class BoundaryMap {
  constructor(data, ground, onPick) {
    const map = L.map("boundary-map", { preferCanvas: true, zoomSnap: 0.1, scrollWheelZoom: false, attributionControl: false });
    Object.assign(this, { map, data, ground });
    this.rings = ground.zones.rings.map((rings) => rings.map(decodeLine));
    this.shapes = data.shapes.map((rings) => rings.map(decodeLine));
    const roads = ground.roads.flatMap((rank) => rank.lines.map(decodeLine));
    this.landmarks = roads.length ? roads : this.rings.flat();
    this.tiles = L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png");
    map.fitBounds(ground.bounds, { padding: [12, 12], maxZoom: 16, animate: false });
    L.control.scale({ imperial: false }).addTo(map);
    [this.land, this.chosen, this.names] = [0, 1, 2].map(() => L.layerGroup().addTo(map));
    map.on("click", ({ latlng }) => onPick(this.zoneAt(latlng)));
    map.on("moveend", () => this.drawNames());
  }

  // A zone that is only a point has the land nearest to it.
  zoneAt(place) {
    const at = [place.lat, place.lng];
    const zone = this.rings.findIndex((rings) => isInside(at, rings));
    if (zone >= 0 || !this.drawn.some(([, shape]) => isInside(at, this.shapes[shape]))) return zone;
    const metres = this.ground.zones.origin.map((origin) => place.distanceTo(origin));
    return metres.indexOf(metres.reduce((least, each) => Math.min(least, each)));
  }

  show(name, level, withTiles) {
    const { data } = this;
    const { today, levels } = data.plans[name];
    const [before, after] = [data.plans[today].levels[level].school, levels[level].school];
    const moved = [...after.keys()].filter((zone) => before[zone] !== NO_SCHOOL && before[zone] !== after[zone]);
    const outlines = (plan) => data.boundaries[plan][level].flatMap(([, shape]) => this.shapes[shape]);
    const add = (shape) => shape.addTo(this.land);
    const quiet = { interactive: false, stroke: false };
    this.drawn = data.boundaries[name][level];
    this.land.clearLayers();
    if (withTiles) this.tiles.addTo(this.map);
    else this.tiles.remove();
    for (const [site, shape] of this.drawn) {
      add(L.polygon(this.shapes[shape], { ...quiet, fillColor: data.colours[site], fillOpacity: withTiles ? 0.5 : 1 }));
    }
    add(L.polyline(this.landmarks, { color: "#fff", weight: 0.7, opacity: 0.55, interactive: false }));
    const hatched = { ...quiet, fillColor: stripes(data.ink), fillOpacity: 0.7, smoothFactor: 0.3 };
    add(L.polygon(moved.flatMap((zone) => this.rings[zone]), hatched));
    for (const zone of moved.filter((each) => !this.rings[each].length)) {
      add(L.circleMarker(this.ground.zones.origin[zone], { ...hatched, radius: 9 }));
    }
    if (moved.length) add(L.polyline(outlines(today), { color: "#fff", weight: 3, interactive: false }));
    add(L.polyline(outlines(name), { color: data.ink, weight: 1.2, interactive: false }));
    for (const [site] of this.drawn.filter(([each]) => this.ground.sites[each])) {
      const dot = { radius: 4, color: "#fff", weight: 1.5, fillColor: data.ink, fillOpacity: 1 };
      add(L.circleMarker(this.ground.sites[site], dot).bindTooltip(element("span", study.sites.name[site])));
    }
    this.drawNames();
  }

  // A name shows only where it covers no other.
  drawNames() {
    const view = this.map.getBounds();
    const boxes = [];
    this.names.clearLayers();
    for (const [site] of this.drawn ?? []) {
      const at = this.ground.sites[site];
      if (!at || !view.contains(at)) continue;
      const label = element("span", study.sites.name[site], "right");
      const icon = L.divIcon({ html: label, className: "school", iconSize: [10, 18] });
      const marker = L.marker(at, { icon, interactive: false, keyboard: false }).addTo(this.names);
      const box = label.getBoundingClientRect();
      if (boxes.some((other) => overlap(box, other))) this.names.removeLayer(marker);
      else boxes.push(box);
    }
  }

  // Outlines a zone, with a line to its school.
  mark(zone, site, withZoom) {
    const origin = this.ground.zones.origin[zone];
    const school = this.ground.sites[site];
    const style = { color: "#000", weight: 3.5, fill: false, interactive: false };
    const shape = this.rings[zone].length ? L.polygon(this.rings[zone], style) : L.circleMarker(origin, style);
    this.chosen.clearLayers();
    shape.addTo(this.chosen);
    if (school) L.polyline([origin, school], { ...style, weight: 2, dashArray: "2 5" }).addTo(this.chosen);
    const around = [origin, school ?? origin, ...this.rings[zone].flat()];
    if (withZoom) this.map.fitBounds(around, { padding: [90, 90], maxZoom: 14, animate: false });
  }
}

class Finder {
  constructor(data) {
    Object.assign(this, { data, zone: -1 });
    this.keys = data.zones.name.map((name, zone) => folded(`${name} ${data.zones.id[zone]}`));
    byId("find-zone").addEventListener("input", () => this.search());
    byId("find-zone").addEventListener("keydown", (event) => {
      // Of several matches, the first may be somebody else's zone.
      const found = byId("zones-found").querySelectorAll("button");
      if (event.key === "Enter" && found.length) found[0][found.length === 1 ? "click" : "focus"]();
    });
    for (const id of ["boundary-level", "boundary-tiles"]) byId(id)?.addEventListener("change", () => this.show(this.name));
  }

  show(name) {
    this.name = name;
    byId("finder").hidden = !(name in this.data.plans);
    byId("finder-link").hidden = byId("finder").hidden;
    if (byId("finder").hidden) return;
    if (this.data.shapes) {
      const withTiles = byId("boundary-tiles").checked;
      this.map ??= new BoundaryMap(this.data, JSON.parse(byId("map-data").textContent), (zone) => this.choose(zone, false));
      this.map.map.invalidateSize();
      this.map.show(name, this.level(), withTiles);
      byId("boundary-credit").hidden = !withTiles;
    }
    this.choose(this.zone, false);
  }

  level() {
    return +(byId("boundary-level")?.value ?? 0);
  }

  // A zone with just the name or code that was typed comes first.
  search() {
    const { id, name } = this.data.zones;
    const typed = folded(byId("find-zone").value.trim());
    const words = typed.split(/\s+/);
    const found = typed ? [...this.keys.keys()].filter((zone) => words.every((word) => this.keys[zone].includes(word))) : [];
    const isExact = (zone) => folded(id[zone]) === typed || folded(name[zone]) === typed;
    const best = [...new Set([...found.filter(isExact), ...found])].slice(0, MOST_FOUND);
    byId("zones-found").replaceChildren(...best.map((zone) => {
      const button = element("button", name[zone].includes(id[zone]) ? name[zone] : `${name[zone]} (${id[zone]})`);
      button.addEventListener("click", () => {
        byId("zones-found").replaceChildren();
        byId("more-zones").hidden = true;
        this.choose(zone, true);
      });
      return button;
    }));
    byId("no-zone").hidden = !typed || found.length > 0;
    byId("more-zones").hidden = found.length <= MOST_FOUND;
  }

  choose(zone, withZoom) {
    if (zone < 0) return;
    const { data } = this;
    const plan = data.plans[this.name];
    const isToday = plan.today === this.name;
    this.zone = zone;
    byId("zone-table").hidden = false;
    byId("zone-name").textContent = data.zones.name[zone];
    byId("zone-schools").replaceChildren(...data.levels.map((title, level) => {
      const [before, after] = [data.plans[plan.today].levels[level], plan.levels[level]];
      const changes = before.school[zone] !== after.school[zone];
      const row = element("tr");
      if (title) row.append(element("th", title));
      row.append(element("td", this.trip(before, zone)));
      if (isToday) return row;
      const cell = element("td", `${this.trip(after, zone)} `);
      cell.append(changes ? element("mark", data.words.changes) : element("span", `(${data.words.stays})`, "muted"));
      row.append(cell);
      return row;
    }));
    byId("zone-plan").hidden = isToday;
    this.map?.mark(zone, plan.levels[this.level()].school[zone], withZoom);
  }

  trip({ school, minutes }, zone) {
    if (school[zone] === NO_SCHOOL) return this.data.words.none;
    const parts = { school: study.sites.name[school[zone]], minutes: number(minutes[zone]) };
    return this.data.words.trip.replace(/\{(\w+)\}/g, (_, key) => parts[key]);
  }
}
