// Registers a person and a persona with nothing but Node 18 or later:
//
//   node docs/sign.mjs http://127.0.0.1:7400
//
// The keys are random and are thrown away. A real program keeps them.

import { generateKeyPairSync, randomBytes, sign } from "node:crypto";

/** @typedef {import("node:crypto").KeyPairKeyObjectResult} KeyPair */

const endpoint = process.argv[2] ?? "http://127.0.0.1:7400";

/** @type {(key: KeyPair) => string} the raw key ends its DER form */
const publicHex = (key) => key.publicKey.export({ type: "spki", format: "der" }).subarray(-32).toString("hex");

/** @type {(value: unknown) => string} RFC 8785: sorted names, no spaces, and JavaScript's own strings and numbers */
function canonical(value) {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  return `{${Object.keys(value).sort().map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}

/** @type {(path: string, body?: object) => Promise<object>} */
async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(new URL(path, endpoint), body && post);
  const answer = await response.json();
  // After OUTCOME_UNKNOWN, send the same body again. Never sign anew.
  if (!response.ok) throw new Error(`${answer.code}: ${answer.detail}`);
  return answer;
}

/** @type {(intent: string, params: object, signer: KeyPair, newKey?: KeyPair) => Promise<object>} */
async function send(intent, params, signer, newKey) {
  const { cluster, timeSec } = await call("/v1/info");
  const request = {
    version: "1.0",
    audience: cluster,
    intent,
    signerKeyHex: publicHex(signer),
    nonceHex: randomBytes(16).toString("hex"),
    expiresAtSec: timeSec + 60,
    params,
  };
  const signature = (key) => sign(null, Buffer.from(canonical(request)), key.privateKey).toString("hex");
  return call(`/v1/intents/${intent}`, { request, signatureHex: signature(signer), keySignatureHex: newKey && signature(newKey) });
}

const person = generateKeyPairSync("ed25519");
const persona = generateKeyPairSync("ed25519");
console.log(JSON.stringify(await send("register-human", {}, person)));
console.log(JSON.stringify(await send("create-ifay", { publicKeyHex: publicHex(persona) }, person, persona)));
