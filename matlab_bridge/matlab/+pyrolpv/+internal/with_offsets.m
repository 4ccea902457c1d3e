function plant = with_offsets(m)
    % WITH_OFFSETS  as_plant of all the pages, with the offsets and the parameters w. Then
    %   [z(k+1); y] = M(p) [z; u - u_offset] + offsets(p)
    %                 + parameter_terms(p) (w - parameter_offset).
    %   A velocity form has neither.
    [kind, is_velocity] = pyrolpv.internal.kind(m);
    plant = pyrolpv.internal.as_plant(m, m.M);
    plant.offsets = zeros(size(plant.M, 1), 1, m.n_p + 1);
    plant.u_offset = zeros(numel(plant.inputs), 1);
    [plant.parameter_names, plant.parameter_range, plant.parameter_offset] = ...
        deal(cell(0, 1), zeros(0, 2), zeros(0, 1));
    plant.parameter_terms = zeros(size(plant.M, 1), 0, m.n_p + 1);
    if is_velocity
        return
    elseif strcmp(kind, 'model')
        plant.offsets(1:m.n_z + m.n_y, 1, 1) = [m.z_offset; m.y_offset];
    else
        plant.offsets = m.offsets;
    end
    plant.u_offset(1:m.n_u) = m.u_offset;
    [plant.parameter_names, plant.parameter_range, plant.parameter_offset] = ...
        deal(m.parameter_names(:), m.parameter_range, m.parameter_offset);
    plant.parameter_terms = zeros(size(plant.M, 1), numel(m.parameter_names), m.n_p + 1);
    plant.parameter_terms(1:m.n_z + m.n_y, :, :) = m.parameter_terms;
end
