% PYROLPV  Use a reduced-order LPV model that was learned in Python.
%
%   [z(k+1); y(k)] = M(p(k)) * [z(k); u(k) - u_offset] + [z_offset; y_offset]
%   M(p) = M(:,:,1) + p(1) * M(:,:,2) + ...,   p(k) = schedule(z(k), u(k))
%
% A model with operating parameters takes them by name: 'parameters', struct('mass', 2.5).
% Signals have a row a sample. Only the converters need a toolbox. The functions with a star
% also take a velocity form, whose frozen models are the linearisations.
%
% The file
%   load_model       * Read and check a model file.
%   selftest         * Compare this installation's results with Python's.
%
% Simulation
%   simulate         - Self-scheduled free run.
%   initial_state    - The state from which lsim or Simulink starts, or a form's trims.
%   encode           - From the full state to z.
%   decode           - From z to the full state.
%   schedule         * From z and u, or from a form's named signals, to p.
%   step             - One sample, also for a MATLAB Function block.
%   step_parameters  - The model as a numeric struct for step.
%
% Analysis
%   frozen           * The LTI model or controller with p held.
%   linearize        - The Jacobian linearisation.
%   vertices         * The corners of the scheduling box, or of a polytope round the data.
%   operating_points - Equilibria on a grid, with their linearisations.
%
% Saved observers and controllers
%   observe          - Estimate z from u and y.
%   loop_start       - Take over a resting plant.
%   loop_step        - One sample of the controller.
%
% For design tools
%   to_continuous    * The same in continuous time.
%   to_lpvss         * A Control System Toolbox lpvss.
%   to_lpvcore       * An LPVcore model.
%   to_ss_array      - Operating points as an array of ss.
%   mpc_plant        - The plant and nominal point of adaptive MPC.
