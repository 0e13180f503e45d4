// Serves the built site, on the port given or 4173.
import { fileURLToPath } from "node:url";
import { serve } from "./server.js";

const port = process.argv[2] ?? "4173";
try {
  const { url } = await serve(fileURLToPath(new URL("../dist", import.meta.url)), Number(port));
  console.log(`Serving ${url}`);
} catch (error) {
  console.error(
    `Cannot serve on port ${port} (${error.code}). Name another: npm run docs:serve -- 8080`,
  );
  process.exitCode = 2;
}
