"use strict";
// Searches the table of variables. Names reach the page only as textContent, never as markup.
(() => {
  const { header, numeric, rows } = JSON.parse(document.getElementById("variable-data").textContent);
  const table = document.getElementById("variable-table");
  const search = document.getElementById("search");
  const count = document.getElementById("count");
  const more = document.getElementById("more");
  const page = Number(table.dataset.page);
  const [name, ...others] = ["Variable", "Kind", "Role"].map((title) => header.indexOf(title));
  const names = rows.map((row) => row[name].toLowerCase());
  let limit = page;

  // The whole query as part of a name; failing that, as a kind or a role, or as a list of names.
  function matches(query) {
    const named = rows.filter((_, i) => names[i].includes(query));
    if (named.length) return named;
    const list = new Set(query.split(/[\s,;]+/));
    return rows.filter((row, i) => list.has(names[i]) || others.some((j) => row[j] === query));
  }

  function draw() {
    const found = matches(search.value.trim().toLowerCase());
    const body = document.createElement("tbody");
    for (const row of found.slice(0, limit)) {
      const line = body.insertRow();
      row.forEach((text, j) => {
        const cell = line.insertCell();
        cell.textContent = text;
        if (numeric[j]) cell.className = "n";
      });
    }
    table.tBodies[0].replaceWith(body);
    const [shown, total] = [body.rows.length, found.length].map((n) => n.toLocaleString("en"));
    count.textContent = found.length ? `Showing ${shown} of ${total}` : "No variable matches";
    more.hidden = found.length <= limit;
  }

  search.addEventListener("input", () => {
    limit = page;
    draw();
  });
  more.addEventListener("click", () => {
    limit *= 3;
    draw();
  });
  draw();
})();
