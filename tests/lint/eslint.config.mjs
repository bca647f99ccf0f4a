import js from "@eslint/js";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error", "no-shadow": "error" } },
  {
    files: ["src/report/assets/*.js"],
    languageOptions: { sourceType: "script" },
    rules: {
      // The scripts share one scope, so undefined names are left to tsc, which sees them all.
      "no-undef": "off",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Keys and paths are the user's text: use textContent.",
        })),
      ],
    },
  },
];
