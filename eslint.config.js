import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

const BELOW_ENFORCEMENT = ['platform', 'policy', 'config', 'audit', 'credentials'];

/** Each folder of src/, and the other folders that it may import. A subfolder's line overrides. */
const layers = {
  platform: [],
  policy: [],
  config: ['platform', 'policy'],
  audit: ['platform', 'config'],
  credentials: ['platform', 'config'],
  // The user answers an agent's sign-in as they answer a held call, and the answer is audited.
  'credentials/agent-sign-in': [...BELOW_ENFORCEMENT, 'enforcement'],
  setup: ['platform', 'policy', 'config', 'credentials'],
  enforcement: BELOW_ENFORCEMENT,
  proxy: [...BELOW_ENFORCEMENT, 'enforcement'],
  control: [...BELOW_ENFORCEMENT, 'enforcement', 'proxy', 'setup'],
  daemon: [...BELOW_ENFORCEMENT, 'enforcement', 'proxy', 'setup', 'control'],
  cli: [...BELOW_ENFORCEMENT, 'enforcement', 'proxy', 'setup', 'control', 'daemon'],
};

const NO_IO = 'src/policy does no I/O. Pass it what it needs as facts.';
const policyRules = {
  imports: { regex: '^(?!\\.|(node:url|zod|re2js|fastest-levenshtein)$)', message: NO_IO },
  globals: ['process', 'fetch', 'console'].map((name) => ({ name, message: NO_IO })),
};

function importDirection([folder, allowed]) {
  const forbidden = Object.keys(layers).filter(
    (other) => !other.includes('/') && ![folder, ...allowed].includes(other),
  );
  const direction = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
    message: `src/${folder} may import: ${allowed.join(', ') || 'nothing of ours'}.`,
  };
  const isPolicy = folder === 'policy';
  const patterns = isPolicy ? [direction, policyRules.imports] : [direction];
  return {
    files: [`src/${folder}/**/*.ts`],
    ignores: ['**/*.test.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-globals': ['error', ...(isPolicy ? policyRules.globals : [])],
    },
  };
}

const WINDOW_IMPORTS = 'Of our code, the window may import only the types of src/control/api.ts.';
const windowImports = [
  { regex: '(^|/)src/control/api\\.js$', allowTypeImports: true, message: WINDOW_IMPORTS },
  { regex: '(^|/)src/(?!control/api\\.js$)|^(\\.\\./)+main/|^node:', message: WINDOW_IMPORTS },
];

const shellImports = {
  regex: '(^|/)(src/(?!control/(api|client)\\.js$|platform/)|renderer/)',
  message: 'Of our code, the shell may import the control client and src/platform.',
};

export default defineConfig(
  { ignores: ['dist', 'release'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', 'no-nested-ternary': 'error' },
  },
  {
    files: ['src/**/*.ts', 'app/main/**/*.ts'],
    ignores: ['**/*.test.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'no-restricted-properties': [
        'error',
        {
          object: 'URL',
          property: 'canParse',
          message:
            'Use URL.parse. Once optimized, canParse in Node 20 refuses hosts such as bücher.example.',
        },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  Object.entries(layers).map(importDirection),
  {
    files: ['app/main/**/*.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns: [shellImports] }] },
  },
  {
    files: ['app/renderer/**/*.{ts,tsx}'],
    extends: [typescript.configs.strictTypeChecked, reactHooks.configs.flat.recommended],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-restricted-imports': ['error', { patterns: windowImports }],
      'react-hooks/exhaustive-deps': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: ':matches(Identifier, JSXIdentifier)[name=/(inner|outer|Adjacent)HTML$/i]',
          message: 'Text from agents and servers stays text.',
        },
      ],
    },
  },
);
