import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const fileSystem = {
  regex: '^(node:)?fs(/promises)?$|^fs-native-extensions$',
  message: 'File access belongs in src/workers/disk, behind the Disk interface.',
};

function folder(name) {
  return {
    regex: `(^|/)${name}/`,
    message:
      'The workers run on other threads than the facade and the coordinator. What both need belongs in src/protocol.',
  };
}

const callerSide = [folder('main'), folder('coordinator'), folder('services'), folder('sharing')];

const facade = {
  regex: '(^|/)main/',
  message: 'The coordinator and the services serve any number of facades, and know nothing of them.',
};

const engine = {
  regex: '(^|/)(coordinator/|(services|sharing)/(?!entry\\.js$))',
  message: 'The facade reaches the engine only through the link, in src/protocol/link.',
};

const services = {
  regex: '(^|/)services/',
  message: 'The services stand on the coordinator, which knows nothing of them.',
};

const sharing = {
  regex: '(^|/)sharing/',
  message: 'The engine is the same whether or not the store is shared.',
};

const dataModels = {
  regex: '(^|/)(blocks|chunks|logs|lsm|records|tables|upkeep)/|^\\.\\./models\\.js$',
  message: 'The shard knows no data model. src/workers/models.ts puts the two together.',
};

const internals = {
  regex: '(^|/)(main|coordinator|services|sharing|protocol|workers)/',
  message: 'The adapters and the command line use only the public API. Import it from src/index.ts.',
};

const adapters = {
  regex: '(^|/)adapters/|^(abstract-level|keyv)$',
  message: 'The adapters and their peer dependencies are optional, so the engine must not load them.',
};

const msgpackrAddon = {
  regex: '^msgpackr(?!/index-no-eval$)',
  message: "msgpackr's native addon is not safe across threads. Only msgpackr/index-no-eval never uses it.",
};

function forbid(files, ...patterns) {
  return { files, rules: { 'no-restricted-imports': ['error', { patterns: [...patterns, msgpackrAddon] }] } };
}

export default defineConfig(
  { ignores: ['dist/', 'build/', 'bench/data/'] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': 'error',
    },
  },
  {
    // A user's program, in both module systems.
    files: ['test/install/app/*.{js,cjs,mjs}'],
    languageOptions: { globals: { ...globals.node, ...globals.jest } },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    // These refuse options that they do not have. A rest parameter would show in their declarations.
    files: ['src/main/{keyspaces/keyspace,collections/collection}{,-reads,-writes}.ts'],
    rules: { 'prefer-rest-params': 'off' },
  },
  forbid(['src/index.ts', 'src/main/**'], engine, folder('workers'), fileSystem, adapters),
  forbid(['src/services/**'], facade, sharing, folder('workers'), fileSystem, adapters),
  forbid(['src/coordinator/**'], facade, services, sharing, folder('workers'), fileSystem, adapters),
  forbid(['src/sharing/**'], facade, folder('workers'), fileSystem, adapters),
  // It runs on a thread of its own.
  forbid(['src/sharing/owner/election.ts'], facade, fileSystem, adapters),
  forbid(['src/protocol/**'], ...callerSide, folder('workers'), fileSystem, adapters),
  forbid(['src/adapters/**'], internals, fileSystem),
  forbid(['src/cli/**'], internals, adapters),
  forbid(['src/workers/**'], ...callerSide, fileSystem),
  forbid(['src/workers/shard/**'], ...callerSide, fileSystem, dataModels),
  forbid(['src/workers/disk/**'], ...callerSide),
  // It takes only types from there.
  { files: ['src/protocol/records/msgpackr.d.ts'], rules: { 'no-restricted-imports': 'off' } },
);
