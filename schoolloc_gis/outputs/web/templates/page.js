// Switches the page between scenarios. The zoomable map is built only once it is opened.
const table = new SchoolTable();
const finder = byId("finder") && new Finder(JSON.parse(byId("finder-data").textContent));
let explorer = null;

function drawExplorer(isNewPlan) {
  if (!byId("explore")?.open) return;
  isNewPlan ||= !explorer;
  explorer ??= new Explorer(JSON.parse(byId("map-data").textContent));
  const name = byId("scenario").value;
  if (isNewPlan) byId("shading").value = explorer.data.plans[name].shading;
  const options = { shading: byId("shading").value, withFlows: byId("flows").checked, withTiles: byId("tiles").checked };
  explorer.show(name, options);
  for (const key of document.querySelectorAll("[data-shading]")) key.hidden = key.dataset.shading !== options.shading;
  byId("tile-credit").hidden = !options.withTiles;
}

function showPlan(name) {
  byId("scenario").value = name;
  for (const part of document.querySelectorAll("[data-plan]")) part.hidden = part.dataset.plan !== name;
  for (const choice of document.querySelectorAll("[data-choose]")) {
    choice.classList.toggle("chosen", choice.dataset.choose === name);
  }
  table.show(name);
  finder?.show(name);
  drawExplorer(true);
}

byId("scenario").addEventListener("change", (event) => showPlan(event.target.value));
for (const choice of document.querySelectorAll("[data-choose]")) {
  choice.addEventListener("click", () => showPlan(choice.dataset.choose));
}
byId("explore")?.addEventListener("toggle", () => drawExplorer(true));
for (const id of ["shading", "flows", "tiles"]) byId(id)?.addEventListener("change", () => drawExplorer(false));
showPlan(document.body.dataset.first);
document.body.dataset.ready = "yes";
