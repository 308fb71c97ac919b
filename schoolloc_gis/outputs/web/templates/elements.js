// What the table and the map share. The user's text only ever goes in as text nodes.
"use strict";

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("study-data").textContent);
const numberFormats = [0, 1].map((digits) => new Intl.NumberFormat(study.language, {
  minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping: "always",
}));

function number(value, digits = 0) {
  return value === null ? "–" : numberFormats[digits].format(value);
}

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "", className: className ?? "" });
}
