// The client command that the suite starts for each scenario. It hands the scenario to the test, so
// that one daemon can serve them all, and ends when the test has played it.
import { connect } from 'node:net';

const { CONFORMANCE_PORT, MCP_CONFORMANCE_SCENARIO, MCP_CONFORMANCE_CONTEXT = '{}' } = process.env;

const scenario = {
  name: MCP_CONFORMANCE_SCENARIO,
  url: process.argv[2],
  context: JSON.parse(MCP_CONFORMANCE_CONTEXT),
};
connect(Number(CONFORMANCE_PORT), '127.0.0.1')
  .resume()
  .write(`${JSON.stringify(scenario)}\n`);
