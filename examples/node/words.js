// Prints the commonest words of a file. TOP says how many.
const { execFileSync } = require("node:child_process");
const { readFileSync } = require("node:fs");

const counts = new Map();
for (const word of readFileSync(process.argv[2], "utf8").toLowerCase().match(/\w+/g)) {
  counts.set(word, (counts.get(word) ?? 0) + 1);
}
const input = [...counts].map(([word, count]) => `${count} ${word}\n`).join("");
const sorted = execFileSync("sort", ["-rn"], { input, encoding: "utf8" }).trim().split("\n");
console.log(sorted.slice(0, Number(process.env.TOP ?? 3)).join("\n"));
