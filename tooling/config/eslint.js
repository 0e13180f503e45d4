import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import ts from "typescript-eslint";

/** What each package may import, besides tensor-core. A test holds the manifests and the architecture page to it. */
export const layers = {
  "tensor-core": [],
  model: [],
  flows: ["model"],
  priors: ["model", "flows"],
  vi: ["model", "priors"],
  gp: ["model", "priors", "flows"],
  laplace: ["model", "priors", "flows"],
  mcmc: ["model", "priors", "gp"],
  continual: ["model", "vi", "laplace"],
  auto: ["model", "vi", "gp"],
  tables: ["model"],
  decisions: ["model"],
  bench: ["model", "tables", "decisions"],
};

/** They hold no method, and share a little with `@fsvi/model` that authors do not need. */
const MAY_IMPORT_MODEL_INTERNALS = ["priors", "tables", "bench"];

const AUTHORING_ONLY = {
  regex: "^@fsvi/model/internal$",
  message: "Methods are written against @fsvi/model/authoring, as anyone's are.",
};

function restrictImports([name, imports]) {
  const allowed = name === "tensor-core" ? [] : ["tensor-core", ...imports];
  const layering = [
    {
      regex: allowed.length ? `^@fsvi/(?!(${allowed.join("|")})(/|$))` : "^@fsvi/",
      message: `@fsvi/${name} may import: ${allowed.join(", ") || "no other package"}.`,
    },
    { regex: "^\\.\\./.*/(src|dist)/", message: "Import another package by its name." },
    ...(MAY_IMPORT_MODEL_INTERNALS.includes(name) ? [] : [AUTHORING_ONLY]),
  ];
  const portable = { regex: "^node:", message: "Only files named node.ts or in node/ need Node." };
  const restrict = (files, patterns) => ({
    files: files.map((pattern) => `packages/${name}/src/${pattern}`),
    rules: { "no-restricted-imports": ["error", { patterns }] },
  });
  return [
    restrict(["**"], [...layering, portable]),
    restrict(["**/node.ts", "**/node/**"], layering),
  ];
}

const TUPLE_DECLARATION = 'VariableDeclarator[id.type="ArrayPattern"]';
const TUPLE_LITERAL = "ArrayExpression:not(:has(> SpreadElement))";

const ONE_THING_TO_A_LINE = [
  { selector: "SequenceExpression", message: "Write each expression as a statement of its own." },
  {
    selector: `${TUPLE_DECLARATION} > ${TUPLE_LITERAL}, ${TUPLE_DECLARATION} > :matches(TSAsExpression, TSSatisfiesExpression) > ${TUPLE_LITERAL}`,
    message: "Declare each value on a line of its own.",
  },
];

export default defineConfig(
  globalIgnores(["**/dist/", "**/.cache/"]),
  js.configs.recommended,
  ts.configs.strict,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: "error",
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }],
      "no-restricted-syntax": ["error", ...ONE_THING_TO_A_LINE],
      "no-restricted-properties": [
        "error",
        { object: "Math", property: "random", message: "Draw from a key, so that runs repeat." },
      ],
    },
  },
  {
    files: ["{packages,apps}/*/src/**/*.ts"],
    rules: { "@typescript-eslint/explicit-module-boundary-types": "error" },
  },
  Object.entries(layers).flatMap(restrictImports),
);
