import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** The folders of src/, top to bottom. A folder imports only from the rows below its own. */
const layers = [
  ['cli'],
  ['console'],
  ['cluster'],
  ['control'],
  ['device'],
  ['server', 'agent', 'client'],
  ['dialer'],
  ['link'],
  ['protocol', 'net'],
  ['mux'],
  ['base'],
];

const importDirection = layers.flatMap((row, depth) =>
  row.map((folder) => {
    const barred = layers.slice(0, depth + 1).flat();
    const names = barred.filter((other) => other !== folder).join('|');
    const patterns = [
      { regex: `^(\\.\\./)+(${names})/`, message: 'Imports point down the layers, never up.' },
      { regex: '^(\\.\\./)+(index|testing)\\.js$', message: 'Import the module, not an entry.' },
    ];
    return {
      files: [`src/${folder}/**`],
      rules: { 'no-restricted-imports': ['error', { patterns }] },
    };
  }),
);

/** The console runs in a browser, and knows the server only through its public APIs. */
const consoleImports = {
  files: ['src/console/**/*.{ts,tsx}'],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${layers.flat().join('|')})/`,
            allowTypeImports: true,
            message: 'The console imports only types from the server.',
          },
        ],
      },
    ],
  },
};

export default defineConfig(
  { ignores: ['dist/', 'out/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.ts'], ignores: ['src/**'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.{ts,cts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'no-console': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  importDirection,
  consoleImports,
);
