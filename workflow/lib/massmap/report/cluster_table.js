// The report's table of clusters, which sorts and filters. It follows the map's script.

/** A cell's number. "Many" false peaks are more than any number, and a limit counts as its value. */
const numberIn = (text) => text === "many" ? Infinity : parseFloat(text.replace("<", "").replace("−", "-"));

/** A test of a cell's text, from words to look for or from a range such as >10, <=3 or 2..5. */
function testFrom(words) {
  const limit = words.match(/^([<>]=?)\s*([-+.\de]+)$/), range = words.match(/^([-+.\de]+?)\s*\.\.\s*([-+.\de]+)$/);
  if (range) return (text) => numberIn(text) >= Number(range[1]) && numberIn(text) <= Number(range[2]);
  if (!limit) return (text) => text.toLowerCase().includes(words);
  return (text) => {
    const excess = (numberIn(text) - Number(limit[2])) * (limit[1][0] === ">" ? 1 : -1);
    return excess > 0 || (excess === 0 && limit[1].length === 2);
  };
}

function filterRows() {
  const passes = testFrom($("filter").value.trim().toLowerCase()), column = $("column").value;
  for (const row of rows) {
    const cells = column ? [row.cells[column]] : [...row.cells];
    row.hidden = !cells.some((cell) => passes(cell.textContent));
  }
  $("listed").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows.`;
}

rows.forEach((row, index) => {
  row.tabIndex = 0;
  row.onclick = () => goToCluster(index + 1);
  row.onkeydown = (event) => { if (event.key === "Enter") row.click(); };
});
document.querySelectorAll("#clusters th").forEach((heading, column, cells) => {
  const button = Object.assign(document.createElement("button"), { textContent: heading.textContent });
  heading.replaceChildren(button);
  button.onclick = () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    cells.forEach((each) => { each.ariaSort = null; });
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const order = (a, b) => {
      const [p, q] = [a, b].map((row) => row.cells[column].textContent);
      const [m, n] = [p, q].map(numberIn);
      return !p - !q || sign * (m - n || p.localeCompare(q, "en", { numeric: true })); // blanks go last
    };
    rows[0].parentNode.append(...[...rows].sort(order));
  };
});
if (rows.length) {
  $("column").append(...headings.map((heading, column) => new Option(heading, column)));
  $("filter").oninput = $("column").onchange = filterRows;
  filterRows();
}
