// The top of the page: what was read, what was found, and whether to believe it. Also the checks.

function drawAbout({ about, stream, steps }) {
  const named = !about.source || !byId("streams").hidden;
  document.title = `${named ? stream : about.source} · gglm`;
  put("source", about.source || stream);
  put("about", typeset(present([
    counted(about.locations, "location"),
    counted(steps, "step") + (about.step ? ` of ${about.step}` : ""),
    about.period,
  ]).join(" · ")), about.source && [" · ", about.flags ? html("code", {}, typeset(about.flags)) : "default options"],
  about.chosen.length > 0 && typeset(" · --auto says why below"));
}

function drawAnswer(view, links) {
  const { certified, likely, doubtful } = view.between, first = links.find(({ verdict }) => verdict === "certified");
  const title = certified ? `${counted(certified, "certified link")} between locations`
    : view.warmingUp ? "Too early to tell" : view.pairs ? "No certified link between locations" : "This model has no links between locations";
  const rest = present([
    likely > 0 && [html("b", { class: "likely" }, `${whole(likely)} likely`), " (no guarantee)"],
    likely > 0 && doubtful > 0 && " and ",
    doubtful > 0 && html("b", { class: "doubtful" }, `${whole(doubtful)} doubtful`),
  ]);
  const own = view.within.certified;
  put("answer", html("h2", { class: certified ? "certified" : "" }, title),
    first && html("p", {}, certified > 1 ? "The strongest is " : "It is ", html("b", { class: "certified" }, linkName(view, first)), `. ${linkInWords(view, first)}`),
    view.advice.map((text) => html("p", {}, typeset(text))),
    html("p", {},
      rest.length > 0 && [`There ${likely + doubtful > 1 ? "are" : "is"} ${certified ? "also " : ""}`, rest, ". "],
      !first && !rest.length && !view.advice.length && view.pairs > 0 && "A link may exist and not be proved yet. ",
      own > 0 && `Within single locations, ${counted(own, "self-link")} ${own > 1 ? "are" : "is"} certified. `,
      view.about.restart && `The bounds use the steps from ${view.about.restart}, after a change.`));
}

function stability({ radius, radiusInDoubt, warmingUp }) {
  const verdict = radiusInDoubt ? "Stability is in doubt" : radius.lower >= 1 ? "Running away" : radius.lower >= 0.9 ? "Near critical"
    : !warmingUp && radius.upper != null && radius.upper < 1 ? "Stable" : "Stability is not yet certain";
  return `${verdict}: the spectral radius is ${bounds(radius)}, and 1 is runaway.`;
}

function drawTrust(view) {
  const { title, detail, in_doubt: inDoubt } = view.trust;
  const found = view.checks.filter(({ state }) => state === "found").length;
  byId("trust").classList.toggle("found", inDoubt);
  put("trust", html("h2", {}, title),
    html("p", {}, typeset(detail), found > 0 && [" ", html("a", { href: "#checks-card" }, "See the checks.")]),
    !view.warmingUp && html("p", {}, stability(view)));
}

function drawChecks(view) {
  const signs = { found: "▲", clear: "✓", untested: "–" };
  put("checks", view.checks.map(({ name, state, word, detail }) => html("li", { class: state },
    html("span", { "aria-hidden": true }, signs[state]), html("b", {}, name), html("span", {}, word),
    detail && html("p", {}, typeset(detail)))));
}
