for (const explorer of document.querySelectorAll(".explorer")) {
  const all = query => [...explorer.querySelectorAll(query)];
  const form = explorer.querySelector("form"), fields = form.elements;
  const nodes = all(".node"), rows = all("tbody tr"), arrows = all(".arrow").reverse();

  // A whole name stands for itself alone. Any other word matches each name that holds it.
  function found(text) {
    const labels = node => [node.dataset.name, node.dataset.group].map(label => label.toLowerCase());
    const named = word => nodes.filter(node => labels(node).includes(word));
    const holding = word => nodes.filter(node => labels(node).some(label => label.includes(word)));
    const words = (named(text).length ? [text] : text.split(",")).map(word => word.trim()).filter(Boolean);
    const matches = words.flatMap(word => (named(word).length ? named(word) : holding(word)));
    return words.length ? new Set(matches.map(node => node.dataset.name)) : null;
  }

  function filter() {
    const wanted = found(fields.words.value.trim().toLowerCase()), touched = new Set();
    rows.forEach((row, k) => {
      const link = row.dataset, [source, target] = [link.source, link.target].map(name => !wanted || wanted.has(name));
      row.hidden = !{source, target, both: source || target, among: source && target}[fields.side.value]
        || +link.share < +fields.share.value
        || +link.probability < +(fields.probability?.value ?? 0)
        || Boolean(fields.supported?.checked && !arrows[k].classList.contains("sure"));
      arrows[k].classList.toggle("off", row.hidden);
      if (!row.hidden) touched.add(link.source).add(link.target);
    });
    for (const node of nodes) {
      node.classList.toggle("found", Boolean(wanted?.has(node.dataset.name)));
      node.classList.toggle("idle", !touched.has(node.dataset.name));
    }
    const count = rows.filter(row => !row.hidden).length;
    explorer.style.setProperty("--opacity", Math.min(0.8, 8 / Math.sqrt(count)));
    form.querySelector("output").value = wanted?.size === 0 ? "No such series on the ring" : `${count} of ${rows.length} links`;
  }

  for (const node of nodes) node.addEventListener("click", () => {
    fields.words.value = fields.words.value === node.dataset.name ? "" : node.dataset.name;
    filter();
  });
  form.addEventListener("input", filter);
  form.addEventListener("submit", event => event.preventDefault());
  form.hidden = false;
  filter();
}
