export default {
  files: ['test/**/*.test.ts'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  // Tests start threads and watch the process exit, so each file gets a process of its own.
  workerThreads: false,
  timeout: '5m',
};
