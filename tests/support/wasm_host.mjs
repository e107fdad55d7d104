// Serves wasm.py: one JSON request a line in, one JSON answer a line out.
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";

const runtime = process.argv[2];
const { loadMicroPython } = await import(pathToFileURL(`${runtime}/micropython.mjs`));
let printed = [];
const keep = (line) => printed.push(`${line}\n`);
const mp = await loadMicroPython({ url: `${runtime}/micropython-ulab.wasm`, stdout: keep, stderr: keep });

function serve({ code, path, data }) {
  if (code !== undefined) {
    mp.runPython(code);
  } else if (data !== undefined) {
    mp.FS.mkdirTree(path.slice(0, path.lastIndexOf("/")) || "/");
    mp.FS.writeFile(path, Buffer.from(data, "base64"));
  } else {
    return Buffer.from(mp.FS.readFile(path)).toString("base64");
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const answer = {};
  try {
    answer.data = serve(JSON.parse(line));
  } catch (error) {
    answer.error = error.message ?? JSON.stringify(error);
  }
  console.log(JSON.stringify({ ...answer, printed: printed.join("") }));
  printed = [];
}
