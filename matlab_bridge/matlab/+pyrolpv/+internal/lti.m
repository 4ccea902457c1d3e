function results = lti(m, M, count, state)
    % LTI  The matrix M as COUNT results: one system, or A, B, C and D.
    %   The states are named z1, z2, ..., or with the prefix STATE.
    if count > 1
        results = cell(1, 4);
        [results{:}] = pyrolpv.internal.split(M, m.n_z);
        return
    end
    plant = pyrolpv.internal.as_plant(m, M);
    if nargin > 3
        plant.states = pyrolpv.internal.numbered(state, m.n_z, 1);
    end
    [A, B, C, D] = pyrolpv.internal.split(plant.M, m.n_z);
    if pyrolpv.internal.installed('ss')
        sys = ss(A, B, C, D, m.dt, 'StateName', plant.states, ...
                 'InputName', plant.inputs, 'OutputName', plant.outputs);
    else
        warning('pyrolpv:missingToolbox', ...
                ['An ss object needs the Control System Toolbox (in Octave: pkg load ', ...
                 'control), so this is a struct of A, B, C, D, Ts and the names. Ask for four ', ...
                 'outputs to get the matrices without a warning.']);
        sys = struct('A', A, 'B', B, 'C', C, 'D', D, 'Ts', m.dt, 'StateName', {plant.states}, ...
                     'InputName', {plant.inputs}, 'OutputName', {plant.outputs});
    end
    results = {sys};
end
