% PYROLPV  Use a reduced-order LPV model that was learned in Python.
%
%   [z(k+1); y(k)] = M(p(k)) * [z(k); u(k) - u_offset] + [z_offset; y_offset]
%   M(p) = M(:,:,1) + p(1) * M(:,:,2) + ...,   p(k) = schedule(z(k), u(k))
%
% Signals have a row a sample. Only the converters need a toolbox.
%
% The file
%   load_model      - Read and check a model file.
%   selftest        - Compare this installation's results with Python's.
%
% Simulation
%   simulate        - Self-scheduled free run.
%   encode          - From the full state to z.
%   decode          - From z to the full state.
%   schedule        - From z and u to p.
%   step            - One sample, also for a MATLAB Function block.
%   step_parameters - The model as a numeric struct for step.
%
% Analysis and synthesis
%   frozen          - The LTI model with p held.
%   linearize       - The Jacobian linearisation.
%   vertices        - The corners of the scheduling box.
%   to_lpvss        - A Control System Toolbox lpvss.
%   to_lpvcore      - An LPVcore model.
