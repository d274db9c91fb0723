// Runs one scenario of one suite, and prints its figures as JSON.
const [suite, scenario, parameters] = process.argv.slice(2);
const { scenarios } = await import(`./suites/${suite}.ts`);
console.log(JSON.stringify(await scenarios[scenario](JSON.parse(parameters))));
