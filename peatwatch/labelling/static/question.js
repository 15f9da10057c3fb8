// One point's question: its class at the baseline and now, and since which year.

import { byId, className, say } from "./words.js";

export const covers = [...document.querySelectorAll(".cover")];
const coverOf = (code) => covers.find((button) => Number(button.dataset.code) === code).dataset;

// What is asked next, and the part of the answer that cannot be saved without the rest.
export class Question {
  constructor(point) {
    this.point = point;
    this.codes = {};
    this.isByYear = false;
    this.typed = "";
  }

  get laterYears() {
    return [...this.point.between, this.point.year];
  }

  get asksBaseline() {
    return this.point.asked_year !== this.point.year;
  }

  get asksSince() {
    return this.point.year in this.codes;
  }

  get isBegun() {
    return this.isByYear || this.asksSince;
  }

  get mayGoByYear() {
    return this.point.between.length > 0 && !this.asksBaseline && !this.isByYear;
  }

  get mayConfirm() {
    return this.point.is_follow_up && this.point.earlier_code !== null && !this.isBegun;
  }

  get year() {
    return this.isByYear ? this.laterYears.find((year) => !(year in this.codes)) : this.point.asked_year;
  }

  // A year's key is its last digit, or its last two where two years end alike.
  get keyLength() {
    return new Set(this.laterYears.map((year) => year % 10)).size < this.laterYears.length ? 2 : 1;
  }

  goByYear() {
    Object.assign(this, { codes: {}, isByYear: true });
  }

  // Each of the next three returns the answer to save, or null while more is to be asked.
  withClass(code) {
    const { between, earlier_code: earlier, year } = this.point;
    const codes = { ...this.codes, [this.year]: code };
    const hasTurned = earlier !== null && coverOf(earlier).wet !== coverOf(code).wet;
    const needsMore = this.isByYear ? !(year in codes) : year in codes && between.length && hasTurned;
    if (!needsMore) return { codes };
    this.codes = codes;
    return null;
  }

  withSince(since) {
    return this.asksSince && this.laterYears.includes(since) ? { codes: this.codes, since } : null;
  }

  withDigit(digit) {
    this.typed += digit;
    if (this.typed.length < this.keyLength) return null;
    const since = this.laterYears.find((year) => `${year}`.endsWith(this.typed));
    this.typed = "";
    return this.withSince(since);
  }

  throughout(code) {
    return { codes: { [this.point.asked_year]: code, [this.point.year]: code } };
  }
}

export function drawQuestion(question) {
  const asksClass = Boolean(question) && !question.asksSince;
  for (const button of covers) button.disabled = !asksClass;
  for (const button of document.querySelectorAll(".throughout")) button.hidden = !question?.asksBaseline;
  byId("by-year").hidden = !question?.mayGoByYear;
  byId("confirm").hidden = !question?.mayConfirm;
  if (!question) return;
  const { point, codes, asksSince, year } = question;
  const state = asksSince && (coverOf(codes[point.year]).wet ? "wet" : "dry");
  byId("question").textContent = asksSince ? say(`question_since_${state}`) : say("question", { year });
  if (question.mayConfirm) {
    const name = className(coverOf(point.earlier_code).name);
    byId("confirm").lastElementChild.textContent = say("confirm", { name });
  }
  for (const part of byId("years").children) {
    part.classList.toggle("asked", !asksSince && Number(part.dataset.year) === year);
  }
  for (const button of byId("summers").children) {
    const own = Number(button.dataset.year);
    const name = own in codes ? coverOf(codes[own]).name : point.given[own];
    button.disabled = !(asksSince && question.laterYears.includes(own));
    button.classList.toggle("asked", asksSince ? !button.disabled : own === year);
    button.querySelector("small").textContent = button.title = name ? className(name) : "";
    const key = `${own}`.slice(-question.keyLength);
    Object.assign(button.querySelector("kbd"), { textContent: key, hidden: button.disabled });
  }
}
