// Requests to the server. Addresses are relative, and so carry the token in the page's own.

let restart = "staffjax review";
const noServer = () => new ApiError(`The server does not answer. Run this, and open the address that it prints: ${restart}`, true);

/** Notes the command that starts a server on this port again. */
export const restartsWith = (command) => (restart = command);

export class ApiError extends Error {
  /** `passing`: the same request may succeed later. */
  constructor(message, passing) {
    super(message);
    this.passing = passing;
  }
}

export async function request(path, query = {}, options = {}) {
  let reply;
  try {
    reply = await fetch(`api/${path}?${new URLSearchParams(query)}`, options);
  } catch {
    throw noServer();
  }
  if (reply.ok) return reply;
  const said = await reply.json().catch(() => ({}));
  const message = said.error ?? `The server refused the request (${reply.status} ${reply.statusText}).`;
  // A 403 comes from a new server with a new token, and a 410 from an input that may come back.
  throw new ApiError(message, [403, 410, 503, 507].includes(reply.status));
}

async function json(reply) {
  return reply.json().catch(() => Promise.reject(noServer()));
}

export const get = async (path, query) => json(await request(path, query));

export async function post(path, query, content) {
  const headers = { "Content-Type": "application/json" };
  return json(await request(path, query, { method: "POST", headers, body: JSON.stringify(content) }));
}

/** Bytes that were deflated, then written in base 64. */
export async function unpack(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}
