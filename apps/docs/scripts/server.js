import { once } from "node:events";
import { createServer } from "node:http";
import sirv from "sirv";

/** Serves a folder to this machine alone. Port 0 takes any that is free. */
export async function serve(folder, port) {
  const server = createServer(sirv(folder, { dev: true })).listen(port, "127.0.0.1");
  await once(server, "listening");
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}
