function plant = as_plant(m, M)
    % AS_PLANT  The pages M with the model's offsets and names, in the form that toolboxes take.
    %   As in Python, a model without outputs has z for its output, and one without inputs gets
    %   one that has no effect.
    plant = struct('M', M, 'u_offset', m.u_offset, 'y_offset', m.y_offset);
    states = pyrolpv.internal.numbered('z', m.n_z, 1);
    plant.states = states;
    plant.inputs = m.u_names;
    plant.outputs = m.y_names;
    if m.n_y == 0
        plant.M(m.n_z + (1:m.n_z), 1:m.n_z, 1) = eye(m.n_z);
        plant.y_offset = zeros(m.n_z, 1);
        plant.outputs = states;
    end
    if m.n_u == 0
        plant.M(:, end + 1, :) = 0;
        plant.u_offset = 0;
        plant.inputs = {'unused'};
    end
end
