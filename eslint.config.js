import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Each folder of src/, and the folders that it may import. Imports point one way. */
const layers = {
  policy: [],
  home: [],
  store: [],
  network: [],
  paths: [],
  config: ['policy', 'home', 'network'],
  profiles: ['config'],
  directory: ['policy', 'config'],
  audit: ['store'],
  guards: ['policy', 'config', 'store'],
  approvals: ['store', 'audit', 'guards'],
  credentials: ['config', 'profiles', 'store', 'home', 'network'],
  'agent-sign-in': ['config', 'credentials', 'store', 'network', 'audit', 'approvals'],
  rehearsal: ['directory', 'policy', 'config', 'audit', 'store', 'paths'],
  shipping: ['config', 'audit', 'store', 'home', 'network', 'credentials'],
  retention: ['config', 'audit', 'store', 'shipping'],
  setup: ['policy', 'config', 'home', 'network', 'credentials'],
  proxy: [
    'directory',
    'guards',
    'paths',
    'policy',
    'approvals',
    'home',
    'network',
    'config',
    'profiles',
    'audit',
    'store',
    'credentials',
  ],
  control: [
    'shipping',
    'retention',
    'agent-sign-in',
    'directory',
    'setup',
    'guards',
    'rehearsal',
    'policy',
    'approvals',
    'store',
    'network',
    'home',
    'config',
    'profiles',
    'audit',
    'credentials',
    'proxy',
  ],
};
const folders = [...Object.keys(layers), 'cli'];

function importDirection([folder, allowed]) {
  const forbidden = folders.filter((other) => other !== folder && !allowed.includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
    message: `src/${folder} may import: ${allowed.join(', ') || 'nothing of ours'}.`,
  };
  return {
    files: [`src/${folder}/**/*.ts`],
    ignores: ['**/*.test.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] },
  };
}

const WINDOW_IMPORTS = 'Of our code, the window may import only the types of src/control/api.ts.';
const windowImports = [
  { regex: '(^|/)src/control/api\\.js$', allowTypeImports: true, message: WINDOW_IMPORTS },
  { regex: '(^|/)src/(?!control/api\\.js$)|^(\\.\\./)+main/|^node:', message: WINDOW_IMPORTS },
];

const shellImports = {
  regex: '(^|/)(src/(?!control/(api|client)\\.js$|home/|approvals/notifier)|renderer/)',
  message: 'Of our code, the shell may import the control client, the home and the notifier.',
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
