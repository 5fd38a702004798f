// One finding: its title and, while it is chosen, its examples, columns and downloads.

import { downloadInputs, downloadOutputs } from "../data/csv.js";
import { html, setText } from "../dom.js";
import { counted, whole } from "../numbers.js";
import { state } from "../state.js";
import { columnTable } from "./columns.js";

export class FindingCard {
  #finding = null;
  #kind = html("span", { class: "kind" });
  #title = html("b", {});
  #detail = html("span", { class: "muted" });
  #header = html("button", { type: "button" }, this.#kind, this.#title, this.#detail);
  #evidence = html("div", { class: "evidence" });
  #evidenceJson = "";
  #outputs = html("button", { type: "button", title: "Ids, texts and outputs" }, "Download CSV");
  #inputs = html("button", { type: "button", title: "The input columns" }, "Download for a refit");
  #actions = html("div", { class: "actions" }, this.#outputs, this.#inputs);
  #note = html("p", { class: "muted", role: "status" });
  #body = html("div", { class: "body" }, this.#evidence, this.#actions, this.#note);
  element = html("li", { class: "finding" }, this.#header, this.#body);

  constructor(onToggle) {
    this.#header.onclick = () => onToggle(this.#finding);
    this.#outputs.onclick = () => {
      const { finding, model, view } = state;
      downloadOutputs(finding.points, model, view.t, `${fileStem(state)}.csv`);
    };
    this.#inputs.onclick = () => this.#downloadInputs();
  }

  /** `chosen` is `state.finding` if that is this finding, and otherwise null. */
  show(finding, chosen) {
    this.#finding = finding;
    setText(this.#kind, finding.kind);
    setText(this.#title, finding.title);
    setText(this.#detail, finding.detail);
    this.element.classList.toggle("ended", Boolean(finding.alarm));
    this.#header.ariaExpanded = Boolean(chosen);
    this.#body.hidden = !chosen;
    if (!chosen) return setText(this.#note, "");

    const { examples = [], columns = [], points } = chosen;
    this.#actions.hidden = !points.length;
    if (!points.length) setText(this.#note, "This page has none of its rows.");
    const json = JSON.stringify([examples, columns]);
    if (json === this.#evidenceJson) return;
    this.#evidenceJson = json;
    const quotes = examples.map((text) => html("blockquote", { dir: "auto" }, text));
    this.#evidence.replaceChildren(...quotes, ...(columns.length ? [columnTable(columns)] : []));
  }

  async #downloadInputs() {
    const { finding, model } = state;
    try {
      const saved = await downloadInputs(finding.points, model, `${fileStem(state)}-inputs.csv`);
      const lost = finding.points.length - saved;
      const note = `Saved ${counted(saved, "row")}; ${whole(lost)} had left the monitor's window.`;
      setText(this.#note, lost ? note : "");
    } catch (error) {
      setText(this.#note, `Cannot download: ${error.message}`);
    }
  }
}

const fileStem = ({ model, finding }) => [model.name, ...finding.key.split(" ", 2)].join("-");
