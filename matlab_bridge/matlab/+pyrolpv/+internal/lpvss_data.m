function [A, B, C, D, E, dx0, x0, u0, y0, Delays] = lpvss_data(plant, p)
    % LPVSS_DATA  The data function of an lpvss, whose equations in discrete time are
    %   x(k+1) = dx0 + A (x - x0) + B (u - u0) and y = y0 + C (x - x0) + D (u - u0).
    M = pyrolpv.internal.affine(plant.M, p);
    [A, B, C, D] = pyrolpv.internal.split(M, numel(plant.z_offset));
    E = [];
    dx0 = plant.z_offset;
    x0 = [];
    u0 = plant.u_offset;
    y0 = plant.y_offset;
    Delays = [];
end
