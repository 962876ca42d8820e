// Pictures to step through, each beside the table of what was found in it.
views.gallery = (parent, { noun, header, entries, stride, note }) => {
  if (!entries.length) return;
  const { go } = stepper(parent, entries.length, noun, show);
  const caption = add(parent, "p", { className: "caption" });
  const columns = add(parent, "div", { className: "columns" });
  const wide = add(columns, "div", { className: "wide" });
  const pictures = entries[0].pictures.map(() => add(wide, "img"));
  const table = add(add(columns, "div", { className: "narrow" }), "table");
  const heading = add(add(table, "thead"), "tr");
  for (const name of header) add(heading, "th", { textContent: name });
  const body = add(table, "tbody");
  add(parent, "p", {
    className: "note",
    textContent: note + (stride > 1 ? ` One ${noun} in ${stride} is shown; the CSV file has all.` : ""),
  });

  function show(position) {
    const entry = entries[position];
    caption.textContent = entry.caption;
    pictures.forEach((picture, k) => {
      picture.src = `data:image/jpeg;base64,${entry.pictures[k]}`;
      picture.alt = entry.caption;
    });
    body.replaceChildren();
    for (const cells of entry.rows) {
      const row = add(body, "tr");
      for (const cell of cells) add(row, "td", { textContent: cell });
    }
  }

  // The first entry with results says more than an empty one.
  go(Math.max(entries.findIndex((entry) => entry.rows.length), 0));
};
