// The table of all schools, which can be sorted and searched.
const FIRST_ROWS = 15;
const MOST_PRINTED = 600;
const WORD_COLUMNS = study.plans.baseline.levels ? 3 : 2;

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

// One school's students, with their range, against its seats. The scale starts at 0.
function chartByYear({ capacity, enrolment, low, high }, site) {
  const top = Math.max(...[capacity, high].flatMap((years) => years.map((values) => values[site]))) || 1;
  const step = 144 / capacity.length;
  const y = (values) => (38 * (1 - values[site] / top)).toFixed(1);
  const points = (years) => years.map((values, t) => `${(step * (t + 0.5)).toFixed(1)},${y(values)}`);
  const seats = capacity.map((values, t) => `${t ? "V" : "M0 "}${y(values)}h${step}`).join("");
  const cell = element("td");
  cell.innerHTML = `<svg class="by-year" viewBox="0 0 144 38">
    <polygon class="band" points="${[...points(high), ...points(low).reverse()].join(" ")}"/>
    <path class="seats" d="${seats}"/><polyline class="line" points="${points(enrolment).join(" ")}"/></svg>`;
  cell.title = study.years.map((year, t) => {
    const [students, least, most, room] = [enrolment, low, high, capacity].map((years) => number(years[t][site]));
    return `${year}: ${students} (${least}–${most}) / ${room}`;
  }).join("\n");
  return cell;
}

class SchoolTable {
  constructor() {
    Object.assign(this, { column: null, direction: 1, limit: FIRST_ROWS });
    this.searched = study.sites.name.map((name, site) => folded(`${name} ${study.sites.id[site]}`));
    this.headings = [...document.querySelectorAll("#schools thead th")];
    this.headings.forEach((heading, column) => heading.addEventListener("click", () => this.sortBy(column)));
    byId("find-school").addEventListener("input", () => this.draw());
    byId("all-rows").addEventListener("click", () => this.draw(this.limit = Infinity));
    addEventListener("beforeprint", () => this.draw(Math.max(this.limit, MOST_PRINTED)));
    addEventListener("afterprint", () => this.draw());
  }

  show(name) {
    const plan = this.plan = study.plans[name];
    this.rows = plan.action.flatMap((action, site) => action === "unused" ? [] : [{
      site,
      action,
      cells: [
        study.sites.name[site], study.actions[action], ...(plan.levels ? [plan.levels[site]] : []),
        plan.roll[site], plan.enrolment_before[site], plan.enrolment[site], plan.capacity_before[site], plan.capacity[site],
        plan.capacity[site] ? 100 * plan.enrolment[site] / plan.capacity[site] : null, plan.mean_minutes[site],
      ],
    }]);
    this.draw();
  }

  sortBy(column) {
    const first = column < WORD_COLUMNS ? 1 : -1;
    this.direction = column === this.column ? -this.direction : first;
    this.column = column;
    this.headings.forEach((heading, k) => {
      heading.ariaSort = k !== column ? null : this.direction > 0 ? "ascending" : "descending";
    });
    this.draw();
  }

  draw(limit = this.limit) {
    const words = folded(byId("find-school").value).split(/\s+/);
    const rows = this.rows.filter(({ site }) => words.every((word) => this.searched[site].includes(word)));
    const letters = new Intl.Collator(study.language, { numeric: true });
    rows.sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[this.column ?? 0]);
      if (a === null || b === null) return (a === null) - (b === null);
      return this.direction * (typeof a === "string" ? letters.compare(a, b) : a - b);
    });
    document.querySelector("#schools tbody").replaceChildren(...rows.slice(0, limit).map(({ site, action, cells }) => {
      const row = element("tr");
      const figures = cells.slice(WORD_COLUMNS).map((value, k) => element("td", number(value, +(k === 6))));
      const levels = cells.slice(2, WORD_COLUMNS).map((text) => element("td", text, text.includes(",") ? "text levels" : "text"));
      row.append(element("th", cells[0]), element("td", cells[1], `text ${action}`), ...levels, ...figures);
      if (this.plan.byYear) row.append(chartByYear(this.plan.byYear, site));
      return row;
    }));
    byId("rows-left").hidden = rows.length <= limit;
    byId("rows-shown").textContent = `${number(Math.min(limit, rows.length))} / ${number(rows.length)}`;
  }
}
