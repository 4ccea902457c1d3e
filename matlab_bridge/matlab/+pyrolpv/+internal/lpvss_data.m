function [A, B, C, D, E, dx0, x0, u0, y0, Delays] = lpvss_data(plant, values)
    % LPVSS_DATA  The data function of an lpvss, whose equations in discrete time are
    %   x(k+1) = dx0 + A (x - x0) + B (u - u0) and y = y0 + C (x - x0) + D (u - u0).
    %   In continuous time, dx/dt takes the place of x(k+1). VALUES are p and then the operating
    %   parameters, or the named signals of a form along them.
    n_z = numel(plant.states);
    values = values(:);
    if isfield(plant, 'trim_map')
        p = pyrolpv.internal.p_along(plant, values);
        [x0, u0, y0] = pyrolpv.internal.trims(plant, values);
        dx0 = x0 * (plant.dt > 0);
    else
        p = values(1:size(plant.M, 3) - 1, 1);
        w = values(end - numel(plant.parameter_offset) + 1:end, 1);
        offsets = pyrolpv.internal.affine(cat(2, plant.offsets, plant.parameter_terms), p) * ...
                  [1; w - plant.parameter_offset];
        [dx0, x0, u0, y0] = deal(offsets(1:n_z), [], plant.u_offset, offsets(n_z + 1:end));
    end
    [A, B, C, D] = pyrolpv.internal.split(pyrolpv.internal.affine(plant.M, p), n_z);
    E = [];
    Delays = [];
end
